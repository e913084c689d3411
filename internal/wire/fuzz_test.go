package wire

import (
	"bytes"
	"reflect"
	"testing"
)

func FuzzFrame(f *testing.F) {
	f.Add(Frame(1, []byte("body")), uint8(1))
	f.Add(Frame(2, nil), uint8(1))
	f.Fuzz(func(t *testing.T, data []byte, version uint8) {
		if body, err := Unframe(version, data); err == nil && !bytes.Equal(Frame(version, body), data) {
			t.Errorf("%x passes for the frame of %x", data, body)
		}
		if body, err := Unframe(version, Frame(version, data)); err != nil || !bytes.Equal(body, data) {
			t.Errorf("%x comes back as %x, %v", data, body, err)
		}
	})
}

// nested has lists whose items cost far more in memory than on the wire.
type nested struct {
	Keys     [][96]byte `cbor:"1,keyasint"`
	Texts    []string   `cbor:"2,keyasint"`
	Children []nested   `cbor:"3,keyasint"`
}

func (n nested) items() (count int) {
	for _, child := range n.Children {
		count += child.items()
	}
	return count + len(n.Keys) + len(n.Texts) + len(n.Children)
}

// A message that is taken has been paid for, item by item.
func FuzzMessage(f *testing.F) {
	f.Add(Encode(nested{Keys: make([][96]byte, 2), Texts: []string{"a", ""}, Children: []nested{{Texts: []string{"b"}}}}))
	f.Add([]byte{0xa1, 3, 0x83, 0xf6, 0xa0, 0xa1, 9, 0xfb, 1, 2, 3, 4, 5, 6, 7, 8})
	f.Fuzz(func(t *testing.T, data []byte) {
		spent := &budget{MessageLimits: MessageLimits{MaxBytes: 4096}}
		message, err := read[nested](bytes.NewReader(data), spent)
		if err != nil {
			return
		}
		if len(data) > spent.MaxBytes || spent.cost < 2*len(data)+message.items()*itemCost {
			t.Errorf("%d bytes with %d items cost only %d", len(data), message.items(), spent.cost)
		}
		if again, err := Decode[nested](Encode(message)); err != nil || !reflect.DeepEqual(again, message) {
			t.Errorf("%+v comes back as %+v, %v", message, again, err)
		}
	})
}
