package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/porch-backup/porch/internal/quota"
)

// MaxMessage bounds a request or an answer, in bytes.
const MaxMessage = 1 << 20

// A message costs twice its length, once as read and once decoded, and itemCost
// for each item of a list: one byte on the wire can stand for a whole struct.
const (
	itemCost = 128
	// freeCost covers the everyday calls, so that they pass however much others
	// have taken. The number of requests bounds those.
	freeCost = 16 << 10
	// A message may have 2*MaxItems items, and one more for each bytesPerItem.
	bytesPerItem = 8
)

// MessageLimits is what a listener lets one caller's messages cost.
type MessageLimits struct {
	// MaxBytes bounds a request, in bytes.
	MaxBytes int
	// Memory, if set, pays for requests and answers while they are held.
	Memory quota.Share
}

type limitsKey struct{}

// WithLimits returns the context for a request under these limits. Without them,
// only MaxMessage holds.
func WithLimits(ctx context.Context, a MessageLimits) context.Context {
	return context.WithValue(ctx, limitsKey{}, a)
}

func limitsOf(r *http.Request) MessageLimits {
	if a, ok := r.Context().Value(limitsKey{}).(MessageLimits); ok {
		return a
	}
	return MessageLimits{MaxBytes: MaxMessage}
}

// budget accounts for the memory of one call.
type budget struct {
	MessageLimits
	cost  int // bytes in use
	taken int // of those, from the quota
}

// chargeRequest pays for part of a request.
func (b *budget) chargeRequest(cost int) bool { return b.charge(cost, quota.Share.Take) }

// chargeAnswer pays for an answer instead. One change in a circle makes answers for
// all its homes at once, so each is held only against its own caller.
func (b *budget) chargeAnswer(size int) bool {
	b.release()
	return b.charge(size, quota.Share.TakeAllocated)
}

func (b *budget) charge(cost int, from func(quota.Share, int) bool) bool {
	b.cost += cost
	due := b.cost - freeCost - b.taken
	if due <= 0 || b.Memory == nil {
		return true
	}
	if !from(b.Memory, due) {
		return false
	}
	b.taken += due
	return true
}

func (b *budget) release() {
	if b.taken > 0 {
		b.Memory.Give(b.taken)
	}
	b.cost, b.taken = 0, 0
}

var errOverBudget = Unavailable.Errorf("the other side has too many long messages in hand")

// tooLong is the limit that a message has passed.
type tooLong int

func (l tooLong) Error() string { return fmt.Sprintf("the message is longer than %d bytes", int(l)) }

// refuseMessage gives a request's failure its code.
func refuseMessage(err error) error {
	if _, ok := errors.AsType[tooLong](err); ok {
		return TooLarge.Errorf("%v", err)
	}
	if Answered(err) {
		return err
	}
	return Invalid.Errorf("%v", err)
}

// read pays for a message as it arrives, so that a length that is only claimed
// costs nothing.
func read[T any](body io.Reader, spent *budget) (message T, err error) {
	var data []byte
	for !errors.Is(err, io.EOF) {
		if len(data) == cap(data) {
			size := min(max(512, 2*cap(data)), spent.MaxBytes+1)
			if size == spent.MaxBytes {
				size++ // to see the end without growing again
			}
			if !spent.chargeRequest(size - cap(data)) {
				return message, errOverBudget
			}
			data = append(make([]byte, 0, size), data...)
		}
		var n int
		n, err = body.Read(data[len(data):cap(data)])
		if err != nil && !errors.Is(err, io.EOF) {
			return message, err
		}
		data = data[:len(data)+n]
		if len(data) > spent.MaxBytes {
			return message, tooLong(spent.MaxBytes)
		}
	}
	if err := decoding.Wellformed(data); err != nil {
		return message, malformed(err)
	}
	items := countItems(data)
	if items > 2*MaxItems+len(data)/bytesPerItem {
		return message, malformed(fmt.Errorf("its lists have %d items in %d bytes", items, len(data)))
	}
	if !spent.chargeRequest(len(data) + items*itemCost) {
		return message, errOverBudget
	}
	if message, err = Decode[T](data); err != nil {
		return message, malformed(err)
	}
	return message, nil
}

func malformed(err error) error { return fmt.Errorf("the message is malformed: %w", err) }

// countItems adds up the lengths of the lists in well-formed CBOR that has no
// indefinite lengths.
func countItems(data []byte) (items int) {
	const byteString, textString, list = 2, 3, 4
	for len(data) > 0 {
		major := data[0] >> 5
		number := uint64(data[0] & 31)
		data = data[1:]
		if number >= 24 {
			width := 1 << (number - 24)
			number = 0
			for _, b := range data[:width] {
				number = number<<8 | uint64(b)
			}
			data = data[width:]
		}
		switch major {
		case byteString, textString:
			data = data[number:]
		case list:
			items += int(number)
		}
	}
	return items
}
