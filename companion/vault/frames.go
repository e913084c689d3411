package vault

import "sync"

type frameKey struct{ pack, offset uint32 }

// frameCache keeps recently opened frames, since neighbours in a folder tend to
// be neighbours in a frame. When the young generation is full it becomes the
// old one, which is as good as least-recently-used for a walk.
type frameCache struct {
	mu         sync.Mutex
	young, old map[frameKey][]byte
	youngBytes int
}

const generationBytes = 3 << 20

func (c *frameCache) get(key frameKey) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	frame, ok := c.young[key]
	if !ok {
		if frame, ok = c.old[key]; ok {
			c.putLocked(key, frame)
		}
	}
	return frame
}

func (c *frameCache) put(key frameKey, frame []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.putLocked(key, frame)
}

func (c *frameCache) putLocked(key frameKey, frame []byte) {
	if c.young == nil || c.youngBytes >= generationBytes {
		c.old = c.young
		c.young = map[frameKey][]byte{}
		c.youngBytes = 0
	}
	c.young[key] = frame
	c.youngBytes += len(frame)
}
