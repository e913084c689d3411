package depot

import (
	"context"
	"net/http"
	"time"

	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/depot"
	"github.com/porch-backup/porch/wan/peer"
)

// What homes may ask of the depot.
const (
	// maxBusy and maxBusyEach bound the requests under way.
	maxBusy, maxBusyEach = 4096, 12
	// A check reads a whole block, and costs its caller nothing. One home gets a burst,
	// and then checksPerBeat in a heartbeat, or one a second if that is more.
	checkBurst, checksPerBeat = 64, 16
)

func (d *Depot) mayCheck(home model.HomeID) bool {
	every := min(d.circle.Charter().Heartbeat/checksPerBeat, time.Second)
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.checks[home] == nil {
		d.checks[home] = rate.NewLimiter(rate.Every(every), checkBurst)
	}
	return d.checks[home].Allow()
}

// Route adds the calls that gateways make.
func (d *Depot) Route(mux *http.ServeMux) {
	handle(d, mux, depot.CallHas, d.has)
	handle(d, mux, depot.CallList, d.list)
	handle(d, mux, depot.CallHeader, d.header)
	handle(d, mux, depot.CallMark, d.mark)
	handle(d, mux, depot.CallCheck, d.check)
	for method, serve := range map[string]func(http.ResponseWriter, *http.Request, circle.Member) error{"PUT ": d.put, "GET ": d.get} {
		mux.Handle(method+peer.BlockRoute, wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
			return d.asMember(r, func(caller circle.Member) error { return serve(w, r, caller) })
		}))
	}
}

func handle[Request, Answer any](d *Depot, mux *http.ServeMux, call wire.Call[Request, Answer],
	serve func(context.Context, circle.Member, Request) (Answer, error),
) {
	call.Handle(mux, func(r *http.Request, request Request) (answer Answer, err error) {
		err = d.asMember(r, func(caller circle.Member) error {
			answer, err = serve(r.Context(), caller, request)
			return err
		})
		return answer, err
	})
}

func (d *Depot) asMember(r *http.Request, serve func(circle.Member) error) error {
	key, _ := wan.Caller(r)
	caller, err := d.circle.Caller(key)
	if err != nil {
		return err
	}
	if !d.busy.Take(caller.ID, 1) {
		return wire.Unavailable.Errorf("this home, or the fleet, is asking too much of the depot at once")
	}
	defer d.busy.Give(caller.ID, 1)
	return serve(caller)
}

func owns(caller circle.Member, ids ...block.ID) error {
	for _, id := range ids {
		if id.Shelf.Group.Owner() != caller.ID {
			return wire.Forbidden.Errorf("that block is another home's")
		}
	}
	return nil
}

func (d *Depot) list(ctx context.Context, caller circle.Member, after depot.Cursor) (page []depot.Entry, err error) {
	past := after.Block(0xff)
	index := map[depot.Cursor]int{}
	for object, err := range d.storage.List(ctx, ownerFolder(blocksFolder, caller.ID), nameOf(blocksFolder, past)) {
		if err != nil {
			return nil, d.noteStorage(ctx, err)
		}
		id, ok := idOf(blocksFolder, object.Name)
		if !ok {
			continue
		}
		at := depot.Cursor{Group: id.Shelf.Group, Archive: id.Archive}
		if len(page) == 0 || page[len(page)-1].At != at {
			if len(page) == depot.PageSize {
				break
			}
			index[at] = len(page)
			page = append(page, depot.Entry{At: at})
		}
		last := &page[len(page)-1]
		last.Kept = last.Kept.With(id.Shelf.Slot, true)
	}
	if len(page) == 0 {
		return nil, d.noteStorage(ctx, nil)
	}
	end := nameOf(trashFolder, page[len(page)-1].At.Block(0xff))
	for object, err := range d.storage.List(ctx, ownerFolder(trashFolder, caller.ID), nameOf(trashFolder, past)) {
		if err != nil {
			return nil, d.noteStorage(ctx, err)
		} else if object.Name > end {
			break
		}
		id, ok := idOf(trashFolder, object.Name)
		if i, listed := index[depot.Cursor{Group: id.Shelf.Group, Archive: id.Archive}]; ok && listed {
			page[i].Trashed = page[i].Trashed.With(id.Shelf.Slot, true) & page[i].Kept
		}
	}
	return page, d.noteStorage(ctx, nil)
}
