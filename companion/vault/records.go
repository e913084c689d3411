package vault

import (
	"context"
	"fmt"

	"github.com/porch-backup/porch/companion/index"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/archive"
)

// LoadIndex reads the listed indexes that it has not read before. Packs that no
// index covers, as an interrupted backup leaves them, are taken in too where
// their tables can be had without the WAN.
func (v *Vault) LoadIndex(ctx context.Context) error {
	for _, a := range v.Archives(archive.Index) {
		if err, tried := v.indexes[a.Name]; tried && err == nil {
			continue
		}
		err := v.EachRecord(ctx, a, v.Index.Add)
		if err != nil && !IsLoss(err) {
			return fmt.Errorf("reading %s: %w", Short(a.Name), err)
		}
		v.indexes[a.Name] = err
	}
	for _, p := range v.Strays() {
		record, err := v.rememberedTable(p.Name)
		if err != nil && p.Name.Kind.IsMetadata() {
			record, err = v.trailingTable(ctx, p.Info)
		}
		if err := v.adopt(record, err); err != nil {
			return err
		}
	}
	return nil
}

// Reload takes in what has changed since the index was loaded.
func (v *Vault) Reload(ctx context.Context) error {
	if err := v.Refresh(ctx); err != nil {
		return err
	}
	return v.LoadIndex(ctx)
}

// IndexFault returns why LoadIndex could not read an index, if it could not.
func (v *Vault) IndexFault(name archive.Name) error { return v.indexes[name] }

// Strays returns the packs that can be read, and whose content is not known.
func (v *Vault) Strays() (strays []index.Pack) {
	for _, p := range v.Index.Packs() {
		if !p.Known && p.Health() != index.Lost {
			strays = append(strays, p)
		}
	}
	return strays
}

// Salvage learns the content of the stray packs from the packs themselves. That
// makes up for a lost index, at the price of gathering them.
func (v *Vault) Salvage(ctx context.Context) error {
	strays := v.Strays()
	names := make([]archive.Name, len(strays))
	for i, p := range strays {
		names[i] = p.Name
	}
	if err := v.Want(ctx, names); err != nil {
		return err
	}
	for _, p := range strays {
		record, err := v.trailingTable(ctx, p.Info)
		if err == nil {
			v.rememberTable(record)
		}
		if err := v.adopt(record, err); err != nil {
			return err
		}
		if err := v.Done(ctx, p.Name); err != nil {
			return err
		}
	}
	return nil
}

// adopt takes in the table of an unindexed pack, given the result of reading it.
func (v *Vault) adopt(record pack.Record, err error) error {
	if err == nil {
		err = v.Index.Add(record)
	}
	if err == nil {
		v.unindexed = append(v.unindexed, record)
	} else if !IsLoss(err) {
		return fmt.Errorf("reading %s: %w", Short(record.Pack), err)
	}
	return nil
}

// rememberTable keeps a table on the device until an index has it, so that a
// pack handed over just before a kill need not be sent again.
func (v *Vault) rememberTable(r pack.Record) {
	v.cache.put(fileName(r.Pack)+tableSuffix, v.Key.SealDocument(archive.Index, r.Append(nil)))
}

func (v *Vault) rememberedTable(name archive.Name) (pack.Record, error) {
	document, _ := v.Key.OpenDocument(archive.Index, v.cache.get(fileName(name)+tableSuffix))
	records, err := pack.ParseRecords(document)
	if err != nil || len(records) != 1 || records[0].Pack != name {
		return pack.Record{}, ErrLost
	}
	return records[0], nil
}

func (v *Vault) trailingTable(ctx context.Context, a archive.Info) (pack.Record, error) {
	record := pack.Record{Pack: a.Name}
	from := v.fromStore(ctx, a.Name)
	cipher, err := v.cipher(a.Name.Kind, from)
	if err == nil {
		record.Table, err = cipher.ReadTable(from, a.Size)
	}
	return record, err
}

// EachRecord visits the records of one index.
func (v *Vault) EachRecord(ctx context.Context, a archive.Info, visit func(pack.Record) error) error {
	document, err := v.Document(ctx, a)
	if err != nil {
		return err
	}
	records, err := pack.ParseRecords(document)
	for i := 0; err == nil && i < len(records); i++ {
		err = visit(records[i])
	}
	return err
}

// Retire records for good that nothing new may rely on some packs.
func (v *Vault) Retire(ctx context.Context, packs []archive.Name) error {
	w := v.NewWriter(ctx)
	defer w.Close()
	for _, name := range packs {
		w.Record(pack.Record{Pack: name, Retired: true})
	}
	return w.Flush()
}
