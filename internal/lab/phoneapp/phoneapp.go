// Package phoneapp is a phone for tests: a WebDAV client that pins the gateway's certificate.
package phoneapp

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// Login is what `porch phone add --json` prints.
type Login struct {
	URL, User, Password string
	// Certificate is PEM.
	Certificate string
}

// App is one phone's app.
type App struct {
	Login
	Client *http.Client
}

// New returns an app that trusts only the login's certificate, and checks the address against it.
func New(login Login) *App {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(login.Certificate))
	config := &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	// The fault campaign's clock begins before the certificate does, and a phone's is right.
	if now := time.Now(); now.Year() < 2026 {
		config.Time = func() time.Time { return now.AddDate(20, 0, 0) }
	}
	transport := &http.Transport{TLSClientConfig: config, MaxIdleConnsPerHost: 8}
	return &App{login, &http.Client{Transport: transport}}
}

// Answer is a whole response.
type Answer struct {
	Status int
	Header http.Header
	Body   string
}

// At returns the URL of a path.
func (a *App) At(path string) string {
	names := strings.Split(path, "/")
	for i, name := range names {
		names[i] = url.PathEscape(name)
	}
	return a.URL + strings.Join(names, "/")
}

// Do makes a request. Each header is "Name: value". A body of a type whose length net/http
// does not know is sent in chunks.
func (a *App) Do(ctx context.Context, method, path string, body io.Reader, headers ...string) (Answer, error) {
	request, err := http.NewRequestWithContext(ctx, method, a.At(path), body)
	if err != nil {
		return Answer{}, err
	}
	if a.Password != "" {
		request.SetBasicAuth(a.User, a.Password)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	response, err := a.Client.Do(request)
	if err != nil {
		return Answer{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return Answer{response.StatusCode, response.Header, string(text)}, err
}

func (a Answer) unless(ok bool, err error) error {
	if err == nil && !ok {
		return fmt.Errorf("%d: %s", a.Status, strings.TrimSpace(a.Body))
	}
	return err
}

// Put returns nil if the gateway acknowledged the file.
func (a *App) Put(ctx context.Context, path string, content []byte, modified int64) error {
	answer, err := a.Do(ctx, http.MethodPut, path, bytes.NewReader(content), "X-OC-Mtime: "+strconv.FormatInt(modified, 10))
	return answer.unless(answer.Status/100 == 2, err)
}

// Entry is one line of a listing.
type Entry struct {
	Folder   bool
	Size     int64
	Modified int64
	ETag     string
}

// List returns a folder's entries by name.
func (a *App) List(ctx context.Context, folder string) (map[string]Entry, error) {
	answer, err := a.Do(ctx, "PROPFIND", folder, nil, "Depth: 1")
	if err := answer.unless(answer.Status == http.StatusMultiStatus, err); err != nil {
		return nil, err
	}
	var listing struct {
		Responses []struct {
			Href     string `xml:"DAV: href"`
			Size     int64  `xml:"propstat>prop>getcontentlength"`
			Modified string `xml:"propstat>prop>getlastmodified"`
			ETag     string `xml:"propstat>prop>getetag"`
		} `xml:"DAV: response"`
	}
	if err := xml.Unmarshal([]byte(answer.Body), &listing); err != nil {
		return nil, err
	}
	entries := map[string]Entry{}
	for _, r := range listing.Responses[1:] { // the first is the folder itself
		href, isFolder := strings.CutSuffix(r.Href, "/")
		// As one real app does, this takes a plus for a space.
		name, err := url.QueryUnescape(href[strings.LastIndex(href, "/")+1:])
		if err != nil {
			return nil, err
		}
		modified, err := http.ParseTime(r.Modified)
		if err != nil {
			return nil, err
		}
		entries[name] = Entry{isFolder, r.Size, modified.Unix(), r.ETag}
	}
	return entries, nil
}
