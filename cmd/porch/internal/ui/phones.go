package ui

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"path"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/phone"
	"github.com/porch-backup/porch/cmd/porch/internal/qr"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wire"
)

// phoneRequest is what the routes of the Phones section take. Each uses some of the fields.
type phoneRequest struct {
	Name        string `json:"name"`
	PlainHTTP   bool   `json:"plain_http"`
	NewPassword bool   `json:"new_password"`
	// Secret is a phone's key, or the recovery phrase.
	Secret string `json:"secret"`
	// Path is in the phone's box, and To on this computer.
	Path ref `json:"path"`
	To   ref `json:"to"`
	// Fresh has the box read again. Skip pages through a folder.
	Fresh bool `json:"fresh"`
	Skip  int  `json:"skip"`
	// Version is a file's number, and Side the size of its picture.
	Version int  `json:"version"`
	Side    int  `json:"side"`
	Deleted bool `json:"deleted"`
	All     bool `json:"all"`
	Lost    bool `json:"lost"`
}

func (r phoneRequest) selection() phone.Selection {
	if phone.IsTop(string(r.Path)) {
		return nil
	}
	return phone.Selection{string(r.Path)}
}

func (r phoneRequest) freeOptions() phone.FreeOptions {
	return phone.FreeOptions{Paths: r.selection(), Deleted: r.Deleted, All: r.All, Lost: r.Lost}
}

func onPhones[Answer any](s *Server, serve func(context.Context, phone.Home, phoneRequest) (Answer, error)) http.Handler {
	return onDevice(s, func(ctx context.Context, d *companion.Device, request phoneRequest) (Answer, error) {
		return serve(ctx, phone.Home{Device: d}, request)
	})
}

func (s *Server) phoneRoutes(mux *http.ServeMux) {
	browsed := &browsedBox{}
	mux.Handle("POST /api/phones/list", onPhones(s, func(ctx context.Context, home phone.Home, _ phoneRequest) (phone.Listing, error) {
		return home.List(ctx)
	}))
	mux.Handle("POST /api/phones/add", onPhones(s, addPhone))
	mux.Handle("POST /api/phones/revoke", onPhones(s, func(ctx context.Context, home phone.Home, r phoneRequest) (none, error) {
		return none{}, home.Revoke(ctx, r.Name)
	}))
	mux.Handle("POST /api/phones/key", onPhones(s, func(ctx context.Context, home phone.Home, r phoneRequest) (string, error) {
		return home.Key(ctx, r.Name)
	}))
	mux.Handle("POST /api/phones/unlock", onPhones(s, unlockPhone))
	mux.Handle("POST /api/phones/browse", onPhones(s, browsed.browse))
	mux.Handle("POST /api/phones/picture", page.JSON(browsed.picture))
	mux.Handle("POST /api/phones/plan-free", onPhones(s, planFree))
	mux.Handle("POST /api/phones/free", phoneJob(s, "phone-free", freePhone))
	mux.Handle("POST /api/phones/get", phoneJob(s, "phone-get", getPhone))
	mux.Handle("POST /api/phones/send", phoneJob(s, "phone-send", sendPhone))
}

type addedPhone struct {
	phone.Login
	// QR has a string for each row, with 1 for dark.
	QR      []string    `json:"qr"`
	Apps    []phone.App `json:"apps"`
	Warning string      `json:"two_way_warning"`
}

func addPhone(ctx context.Context, home phone.Home, r phoneRequest) (addedPhone, error) {
	if err := phone.CheckName(r.Name); err != nil {
		return addedPhone{}, wire.Invalid.Errorf("%v", err)
	}
	login, err := home.Add(ctx, r.Name, phone.AddOptions{PlainHTTP: r.PlainHTTP, NewPassword: r.NewPassword})
	if err != nil {
		return addedPhone{}, err
	}
	added := addedPhone{Login: login, Apps: phone.Apps, Warning: phone.TwoWayWarning}
	rows, _ := qr.Modules(login.Link()) // without the code, the password can still be typed
	for _, row := range rows {
		digits := make([]byte, len(row))
		for x, dark := range row {
			digits[x] = '0'
			if dark {
				digits[x] = '1'
			}
		}
		added.QR = append(added.QR, string(digits))
	}
	return added, nil
}

func unlockPhone(ctx context.Context, home phone.Home, r phoneRequest) (none, error) {
	if phone.IsKey(r.Secret) {
		return none{}, home.UnlockWithKey(ctx, r.Name, r.Secret)
	}
	secret, err := phrase.Parse(r.Secret)
	if err != nil {
		return none{}, wire.Invalid.Errorf("%v", err)
	}
	return none{}, home.UnlockWithPhrase(ctx, r.Name, secret)
}

// browsedBox keeps the box that a person is looking through, since opening one reads all its logs.
type browsedBox struct {
	mu     sync.Mutex
	box    *phone.Box
	expiry *time.Timer
}

// browsedLife is how long after its last use the box is forgotten.
const browsedLife = 15 * time.Minute

// use returns the kept box of a phone, or nil. If fresh is not nil, that is kept first.
func (b *browsedBox) use(name string, fresh *phone.Box) *phone.Box {
	b.mu.Lock()
	defer b.mu.Unlock()
	if fresh != nil {
		b.box = fresh
	}
	if b.box == nil || b.box.Name != name {
		return nil
	}
	if b.expiry != nil {
		b.expiry.Stop()
	}
	b.expiry = time.AfterFunc(browsedLife, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.box = nil
	})
	return b.box
}

// phonePage is how many items of a folder are shown at once.
const phonePage = 60

type phoneFolder struct {
	// Trail leads from the top folder to this one.
	Trail   []phoneItem `json:"trail"`
	Items   []phoneItem `json:"items"`
	Skip    int         `json:"skip"`
	Page    int         `json:"page"`
	Total   int         `json:"total"`
	Caveats []string    `json:"caveats"`
}

type phoneItem struct {
	Name  string `json:"name"`
	Path  ref    `json:"path"`
	Bytes int64  `json:"bytes"`
	// Files is set for a folder, and the others for a file.
	Files    int    `json:"files,omitempty"`
	Version  int    `json:"version"`
	Modified int64  `json:"modified_unix,omitempty"`
	State    string `json:"state,omitempty"`
}

func (b *browsedBox) browse(ctx context.Context, home phone.Home, r phoneRequest) (phoneFolder, error) {
	box := b.use(r.Name, nil)
	if box == nil || r.Fresh {
		var err error
		if box, err = home.Open(ctx, r.Name); err != nil {
			return phoneFolder{}, err
		}
		b.use(r.Name, box)
	}
	items := box.Browse(string(r.Path))
	folder := phoneFolder{Items: []phoneItem{}, Trail: []phoneItem{{Name: ops.Printable(box.Name)}}, Page: phonePage, Total: len(items), Caveats: box.Caveats()}
	var above string
	for _, name := range phonebox.Path(r.Path).Names() {
		above = path.Join(above, name)
		folder.Trail = append(folder.Trail, phoneItem{Name: ops.Printable(name), Path: ref(above)})
	}
	folder.Skip = min(max(r.Skip, 0), len(items))
	for _, item := range items[folder.Skip:min(folder.Skip+phonePage, len(items))] {
		shown := phoneItem{Name: ops.Printable(item.Name), Path: ref(path.Join(above, item.Name)), Files: item.Files, Bytes: item.Bytes}
		if v := item.Version; v != nil {
			shown.Bytes = v.Size
			shown.Version = v.Number
			shown.Modified = v.Modified
			shown.State = v.State()
		}
		folder.Items = append(folder.Items, shown)
	}
	return folder, nil
}

func (b *browsedBox) picture(r *http.Request, request phoneRequest) (picture, error) {
	box := b.use(request.Name, nil)
	if box == nil || request.Version < 0 || request.Version >= len(box.Versions) {
		return picture{}, wire.NotFound.Errorf("open the phone's photos again")
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	content, feed := io.Pipe()
	defer content.Close()
	go func() { feed.CloseWithError(box.Read(ctx, box.Versions[request.Version], feed)) }()
	return pictureOf(r, content, request.Side)
}

// phoneOutcome is sentences for the page to show.
type phoneOutcome struct {
	Lines []string `json:"lines"`
	// Nothing is set if there is nothing to free.
	Nothing bool `json:"nothing,omitempty"`
}

func planFree(ctx context.Context, home phone.Home, r phoneRequest) (phoneOutcome, error) {
	box, err := home.Open(ctx, r.Name)
	if err != nil {
		return phoneOutcome{}, err
	}
	plan, err := box.PlanFree(r.freeOptions())
	return phoneOutcome{plan.Sentences(true), plan.Freed == phone.Freed{}}, err
}

func phoneJob(s *Server, kind string, work func(context.Context, phone.Home, phoneRequest, *job) ([]string, error)) http.Handler {
	return page.JSON(func(_ *http.Request, r phoneRequest) (none, error) {
		return none{}, startDeviceJob(s, kind, func(ctx context.Context, d *companion.Device, j *job) (phoneOutcome, error) {
			lines, err := work(ctx, phone.Home{Device: d}, r, j)
			return phoneOutcome{Lines: lines}, err
		})
	})
}

// trackBytes returns how to tell a job its progress.
func trackBytes(j *job) func(done, total int64) {
	var latest atomic.Pointer[progress.State]
	latest.Store(&progress.State{})
	j.track(func() progress.State { return *latest.Load() })
	return func(done, total int64) { latest.Store(&progress.State{Done: done, Total: total}) }
}

func freePhone(ctx context.Context, home phone.Home, r phoneRequest, _ *job) ([]string, error) {
	box, err := home.Open(ctx, r.Name)
	if err != nil {
		return nil, err
	}
	plan, err := box.PlanFree(r.freeOptions())
	if err == nil {
		err = box.Free(ctx, plan)
	}
	if err != nil {
		return nil, err
	}
	return plan.Sentences(false), nil
}

func getPhone(ctx context.Context, home phone.Home, r phoneRequest, j *job) ([]string, error) {
	to, err := localPath(r.To)
	if err != nil {
		return nil, err
	}
	box, err := home.Open(ctx, r.Name)
	if err != nil {
		return nil, err
	}
	for _, caveat := range box.Caveats() {
		j.note(caveat)
	}
	got, err := box.Get(ctx, phone.GetOptions{Paths: r.selection(), To: to, OnProgress: trackBytes(j), OnProblem: j.problem})
	if err != nil {
		return nil, err
	}
	return append([]string{got.Summary(to)}, got.Notes()...), box.Incomplete(got)
}

func sendPhone(ctx context.Context, home phone.Home, r phoneRequest, j *job) ([]string, error) {
	show := trackBytes(j)
	last, err := home.Wait(ctx, r.Name, archive.Safe, func(p phonebox.Progress) {
		show(p.Bytes.AtLeast(archive.Safe), p.Bytes.Total())
		j.waiting(p.Waiting)
	})
	if err != nil {
		return nil, err
	}
	lines := []string{fmt.Sprintf("All %s is in the other homes.", ops.Size(last.Bytes.Total()))}
	if last.UnknownBytes > 0 {
		lines = append(lines, phone.Unconfirmed(last.UnknownBytes))
	}
	return lines, nil
}
