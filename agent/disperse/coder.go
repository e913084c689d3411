package disperse

import (
	"io"
	"sync"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/wan/circle"
)

// coder makes archives' descriptors. Each costs a pass of the erasure coder over
// the whole archive, so only one is made at a time, and it is saved.
type coder struct {
	gateway identity.Signer
	home    Home
	buffer  *buffer.Buffer
	mu      sync.Mutex
}

func (c *coder) source(a buffer.Archive) block.Source {
	return block.NewSource(c.home.Claim().SealKey, a.ID, a.Label)
}

// descriptor returns an archive's signed descriptor for a group.
func (c *coder) descriptor(group circle.Group, a buffer.Archive, content *buffer.File) (block.Descriptor, error) {
	descriptor, found, err := c.buffer.Descriptor(a.ID, group.ID)
	if err != nil || found {
		return descriptor, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	descriptor, found, err = c.buffer.Descriptor(a.ID, group.ID)
	if err != nil || found {
		return descriptor, err // another worker was first
	}
	descriptor, err = c.source(a).Describe(content.Checked(), c.home.Claim().Warrant, group.ID, group.K, group.N())
	if err != nil {
		return descriptor, err
	}
	descriptor.Sign(c.gateway)
	return descriptor, c.buffer.SaveDescriptor(descriptor)
}

// Blocks codes a local archive for a group. It returns the descriptor, and the
// content of each block.
func (d *Disperser) Blocks(group circle.Group, a buffer.Archive, content *buffer.File) (block.Descriptor, func(slot uint8) io.Reader, error) {
	source := d.coder.source(a)
	descriptor, err := d.coder.descriptor(group, a, content)
	blockOf := func(slot uint8) io.Reader {
		return descriptor.Layout.Block(source.Padded(content), int(slot), 0)
	}
	return descriptor, blockOf, err
}
