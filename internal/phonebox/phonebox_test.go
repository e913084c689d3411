package phonebox

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"os"
	"reflect"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

var (
	testKey    = Key{1}
	testSealer = NewSealer(identity.SealKey{2}, "phone:anna")
)

func content(size int) []byte {
	p := make([]byte, size)
	for i := range p {
		p[i] = byte(i % 251)
	}
	return p
}

func encrypt(t testing.TB, plain []byte) []byte {
	t.Helper()
	var sealed bytes.Buffer
	size, err := Encrypt(&sealed, iotest.DataErrReader(bytes.NewReader(plain)), testKey.Public())
	if err != nil || size != int64(len(plain)) || int64(sealed.Len()) != SealedSize(size) {
		t.Fatalf("%d bytes became %d, then %d (%v)", len(plain), size, sealed.Len(), err)
	}
	return sealed.Bytes()
}

func decrypt(key Key, sealed []byte, size int) ([]byte, error) {
	var plain bytes.Buffer
	err := key.Decrypter().Decrypt(&plain, bytes.NewReader(sealed), int64(size))
	return plain.Bytes(), err
}

func TestAFileOfAnySizeComesBack(t *testing.T) {
	for _, size := range []int{0, 1, segmentSize - 1, segmentSize, segmentSize + 1, 2 * segmentSize, 2*segmentSize + 1} {
		if plain, err := decrypt(testKey, encrypt(t, content(size)), size); err != nil || !bytes.Equal(plain, content(size)) {
			t.Errorf("%d bytes came back as %d (%v)", size, len(plain), err)
		}
	}
}

func TestAChangedFileDoesNotDecrypt(t *testing.T) {
	const size = 3 * segmentSize
	sealed := encrypt(t, content(size))
	segment := func(i int) []byte { return sealed[encapsulationSize+i*sealedSegmentSize:][:sealedSegmentSize] }
	flipped := bytes.Clone(sealed)
	flipped[len(flipped)/2] ^= 1
	for name, c := range map[string]struct {
		key    Key
		sealed []byte
		size   int
	}{
		"another key":      {Key{9}, sealed, size},
		"a flipped bit":    {testKey, flipped, size},
		"cut short":        {testKey, sealed[:len(sealed)-1], size},
		"a segment less":   {testKey, sealed[:len(sealed)-sealedSegmentSize], size - segmentSize},
		"swapped segments": {testKey, slices.Concat(sealed[:encapsulationSize], segment(1), segment(0), segment(2)), size},
	} {
		if _, err := decrypt(c.key, c.sealed, c.size); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestABrokenBodyIsNoShortFile(t *testing.T) {
	broken := io.MultiReader(bytes.NewReader(content(segmentSize+9)), iotest.ErrReader(io.ErrUnexpectedEOF))
	if _, err := Encrypt(io.Discard, broken, testKey.Public()); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatal(err)
	}
}

func TestAPartIsFoundBetweenHoles(t *testing.T) {
	span := func(start, end int64) Range { return Range{Start: start, End: end} }
	p := Pack{Size: 100, Holes: []Range{span(0, 10), span(40, 60)}}
	for part, want := range map[Range]Range{
		span(10, 40): span(0, 30), span(60, ToEnd): span(30, 70), span(39, 41): {}, span(0, 10): {}, span(90, 101): {}, span(100, ToEnd): {},
	} {
		if got, ok := p.Locate(part); got != want || ok != (want != Range{}) {
			t.Errorf("%v is at %v (%v); want %v", part, got, ok, want)
		}
	}
}

// everyField is a log in which each field has a value of its own.
var everyField = Log{
	ID: 1, Previous: 2,
	Config: &Config{
		Revision: 3, Public: []byte("public"), KeyID: testKey.Token().KeyID(), WrappedKey: []byte("wrapped"), Certificate: []byte("certificate"), TLSKey: []byte("key"),
		Credential: &Credential{User: "anna", PasswordHash: [32]byte{4}, PlainHTTP: true},
	},
	Records: []Record{
		{Folder: &Folder{Path: Path("DCIM"), Modified: -5}},
		{Put: &Put{Path: Path("DCIM/\xff.jpg"), File: File{Size: 6 << 32, Modified: 7, First: 8 << 60, Packs: 9, Start: 10, End: 11}, Arrived: 12, CRC: 13}},
		{Move: &Move{From: Path("DCIM"), To: Path("Camera")}},
		{Hide: Path("Camera")},
		{Pack: &Pack{ID: 14, Hash: [32]byte{15}, Size: 16, Holes: []Range{{Start: 17, End: 18}}, Damaged: []Range{{Start: 19, End: 20}}}},
	},
}

// journalOf returns a log's entries.
func journalOf(l Log) (entries [][]byte) {
	entries = append(entries, testSealer.JournalEntry(Log{ID: l.ID, Previous: l.Previous, Config: l.Config}))
	for _, r := range l.Records {
		entries = append(entries, testSealer.JournalEntry(Log{Records: []Record{r}}))
	}
	return entries
}

func TestAJournalLosesOnlyItsTornAndDamagedEntries(t *testing.T) {
	entries := journalOf(everyField)
	whole := slices.Concat(entries...)
	last := len(entries) - 1
	for cut := 1; cut <= len(entries[last]); cut++ {
		if l, err := testSealer.ReadJournal(whole[:len(whole)-cut]); err != nil || !reflect.DeepEqual(l.Records, everyField.Records[:last-1]) {
			t.Fatalf("without its last %d bytes, it has %d records (%v)", cut, len(l.Records), err)
		}
	}
	for i := range entries[1] {
		damaged := bytes.Clone(whole)
		damaged[len(entries[0])+i] ^= 1
		if l, err := testSealer.ReadJournal(damaged); err != nil || !reflect.DeepEqual(l.Records, everyField.Records[1:]) {
			t.Fatalf("with byte %d of an entry flipped, it has %d records (%v)", i, len(l.Records), err)
		}
	}
}

func TestALogOpensOnlyInItsOwnBoxAndVersion(t *testing.T) {
	if _, err := NewSealer(identity.SealKey{2}, "phone:ben").Open(testSealer.Seal(everyField)); !errors.Is(err, wire.ErrDamaged) {
		t.Errorf("another box's log: %v", err)
	}
	newer := testSealer.key.Seal(wire.Frame(logVersion+1, nil), []byte(testSealer.vault))
	if _, err := testSealer.Open(newer); !errors.Is(err, wire.ErrNewer) {
		t.Errorf("a newer log: %v", err)
	}
}

var makeGolden = flag.Bool("make-golden", false, "write the golden files that do not exist yet")

func golden(t *testing.T, name string, fresh []byte) []byte {
	path := "testdata/version2/" + name
	stored, err := os.ReadFile(path)
	if err != nil && *makeGolden {
		stored = fresh
		err = errors.Join(os.MkdirAll("testdata/version2", 0o755), os.WriteFile(path, fresh, 0o644))
	}
	if err != nil {
		t.Fatal(err)
	}
	return stored
}

func TestTheFirstBoxesOpen(t *testing.T) {
	if l, err := testSealer.Open(golden(t, "log", testSealer.Seal(everyField))); err != nil || !reflect.DeepEqual(l, everyField) {
		t.Errorf("the log is %+v (%v)", l, err)
	}
	if l, err := testSealer.ReadJournal(golden(t, "journal", slices.Concat(journalOf(everyField)...))); err != nil || !reflect.DeepEqual(l, everyField) {
		t.Errorf("the journal is %+v (%v)", l, err)
	}
	want := content(segmentSize + 1)
	if plain, err := decrypt(testKey, golden(t, "file", encrypt(t, want)), len(want)); err != nil || !bytes.Equal(plain, want) {
		t.Errorf("the file has %d bytes (%v)", len(plain), err)
	}
}

// FuzzJournal also seals its input, since no guess gets past the seal.
func FuzzJournal(f *testing.F) {
	f.Add(wire.Encode(everyField))
	f.Add(slices.Concat(journalOf(everyField)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = testSealer.ReadJournal(data)
		l, err := testSealer.Open(testSealer.key.Seal(wire.Frame(logVersion, data), []byte(testSealer.vault)))
		if err != nil {
			return
		}
		if again, err := testSealer.Open(testSealer.Seal(l)); err != nil || !bytes.Equal(wire.Encode(again), wire.Encode(l)) {
			t.Fatalf("%+v came back as %+v (%v)", l, again, err)
		}
	})
}

func FuzzDecrypt(f *testing.F) {
	f.Add(encrypt(f, content(9)), uint16(9))
	decrypter := testKey.Decrypter()
	f.Fuzz(func(t *testing.T, sealed []byte, size uint16) {
		var plain bytes.Buffer
		if err := decrypter.Decrypt(&plain, bytes.NewReader(sealed), int64(size)); err == nil && !bytes.Equal(plain.Bytes(), content(int(size))) {
			t.Fatal("a forgery decrypts")
		}
	})
}
