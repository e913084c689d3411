package webdav

import (
	"bufio"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/porch-backup/porch/internal/wire"
)

const davSpace = "DAV:"

// knownProperties are those in davSpace that property can give.
var knownProperties = []string{"resourcetype", "displayname", "getcontentlength", "getcontenttype", "getlastmodified", "getetag"}

// query is what a PROPFIND asks for, or a PROPPATCH would change.
type query struct {
	// names is empty for all properties.
	names     []xml.Name
	onlyNames bool
}

var errBadXML = wire.Invalid.Errorf("the body is not the XML that this request takes, or is longer than %d KiB or %d properties", maxXMLBytes>>10, maxProperties)

// parseQuery reads a body whose outermost element is root. An empty one asks for all properties.
func parseQuery(body io.Reader, root string) (q query, err error) {
	limited := &io.LimitedReader{R: body, N: maxXMLBytes + 1}
	decoder := xml.NewDecoder(limited)
	// Property names are ASCII, whatever encoding a client declares.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	depth := 0
	listDepth := -1 // that of the children of an open prop element
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && limited.N > 0 {
			return q, nil
		} else if err != nil {
			return q, errBadXML
		}
		switch element := token.(type) {
		case xml.StartElement:
			wrongRoot := depth == 0 && element.Name != xml.Name{Space: davSpace, Local: root}
			switch {
			case wrongRoot || slices.ContainsFunc(element.Attr, undeclaresPrefix):
				return q, errBadXML
			case depth == listDepth:
				q.names = append(q.names, element.Name)
			case listDepth < 0 && element.Name == xml.Name{Space: davSpace, Local: "prop"}:
				listDepth = depth + 1
			case depth == 1 && element.Name == xml.Name{Space: davSpace, Local: "propname"}:
				q.onlyNames = true
			}
			if len(q.names) > maxProperties {
				return q, errBadXML
			}
			depth++
		case xml.EndElement:
			depth--
			if depth < listDepth {
				listDepth = -1
			}
		}
	}
}

// undeclaresPrefix finds what XML forbids, but package xml lets pass.
func undeclaresPrefix(a xml.Attr) bool { return a.Name.Space == "xmlns" && a.Value == "" }

func (r request) propfind() error {
	depth := r.Header.Get("Depth")
	q, err := parseQuery(r.body, "propfind")
	if err != nil {
		return err
	}
	info, err := r.store.Stat(r.path)
	if err != nil {
		return err
	}
	// The standard reads no Depth as infinity, but a client that forgets it means one level.
	lists := info.Folder && depth != "0"
	if lists && depth != "1" && depth != "" {
		return wire.Forbidden.Errorf("a folder is listed one level at a time: Depth must be 0 or 1")
	}
	href := hrefOf(r.path, info)
	answer := multistatus{w: r.w}
	start := func() {
		if answer.out == nil {
			answer.start()
			_ = answer.describe(href, info, q) // the answer keeps its first error
		}
	}
	if lists {
		err = r.store.List(r.path, func(entry Info) error {
			start()
			return answer.describe(href+hrefOf([]string{entry.Name}, entry)[1:], entry, q)
		})
	}
	if err != nil && answer.out != nil {
		panic(http.ErrAbortHandler) // half a listing must not pass for a whole one
	} else if err != nil {
		return err
	}
	start()
	answer.end()
	return nil
}

// proppatch refuses each property, in the form that lets a client go on with its upload.
func (r request) proppatch() error {
	q, err := parseQuery(r.body, "propertyupdate")
	if err != nil || len(q.names) == 0 {
		return errBadXML
	}
	info, err := r.store.Stat(r.path)
	if err != nil {
		return err
	}
	answer := multistatus{w: r.w}
	answer.start()
	answer.write("<d:response><d:href>", hrefOf(r.path, info), "</d:href>")
	answer.refuseProperties(q.names, "403 Forbidden")
	answer.write("</d:response>\n")
	answer.end()
	return nil
}

func hrefOf(names []string, info Info) string {
	var href strings.Builder
	for _, name := range names {
		href.WriteString("/")
		href.WriteString(escapeName(name))
	}
	if info.Folder {
		href.WriteString("/")
	}
	return href.String()
}

// multistatus writes an answer as it goes, so that a folder of any size takes no memory.
type multistatus struct {
	w   http.ResponseWriter
	out *bufio.Writer // nil until start
	err error
}

func (m *multistatus) start() {
	m.w.Header().Set("Content-Type", "application/xml; charset=utf-8")
	m.w.WriteHeader(http.StatusMultiStatus)
	m.out = bufio.NewWriterSize(m.w, 16<<10)
	m.write(xml.Header, `<d:multistatus xmlns:d="DAV:">`, "\n")
}

func (m *multistatus) write(parts ...string) {
	for _, part := range parts {
		_, m.err = m.out.WriteString(part) // a bufio.Writer repeats its first error
	}
}

func (m *multistatus) end() {
	m.write("</d:multistatus>\n")
	if m.out.Flush() != nil {
		panic(http.ErrAbortHandler)
	}
}

// describe returns the first error in writing so far.
func (m *multistatus) describe(href string, info Info, q query) error {
	m.write("<d:response><d:href>", href, "</d:href><d:propstat><d:prop>")
	for _, name := range knownProperties {
		asked := len(q.names) == 0 || slices.Contains(q.names, xml.Name{Space: davSpace, Local: name})
		if !asked {
			continue
		}
		if value, has := property(name, info); has && q.onlyNames {
			m.write("<d:", name, "/>")
		} else if has {
			m.write("<d:", name, ">", value, "</d:", name, ">")
		}
	}
	m.write("</d:prop><d:status>HTTP/1.1 200 OK</d:status></d:propstat>")
	var missing []xml.Name
	for _, name := range q.names {
		if _, has := property(name.Local, info); !has || name.Space != davSpace {
			missing = append(missing, name)
		}
	}
	if len(missing) > 0 {
		m.refuseProperties(missing, "404 Not Found")
	}
	m.write("</d:response>\n")
	return m.err
}

func (m *multistatus) refuseProperties(names []xml.Name, status string) {
	m.write("<d:propstat><d:prop>")
	for _, name := range names {
		switch {
		case !isPlainXMLName(name.Local): // it could not be written back
		case name.Space == davSpace:
			m.write("<d:", name.Local, "/>")
		default:
			m.write("<", name.Local, ` xmlns="`, escapeText(name.Space), `"/>`)
		}
	}
	m.write("</d:prop><d:status>HTTP/1.1 ", status, "</d:status></d:propstat>")
}

// isPlainXMLName reports whether what followed a prefix is a name without it, too.
func isPlainXMLName(name string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_"
	return name != "" && strings.Contains(letters, name[:1]) && strings.Trim(name, letters+"0123456789.-") == ""
}

// property returns a property's value as XML, if the entry has it.
func property(name string, info Info) (value string, has bool) {
	switch name {
	case "resourcetype":
		if info.Folder {
			return "<d:collection/>", true
		}
		return "", true
	case "displayname":
		// A client would take a name with stand-ins for the real one. The href is always exact.
		fitsXML := utf8.ValidString(info.Name) && !strings.ContainsFunc(info.Name, unicode.IsControl) && !strings.ContainsAny(info.Name, "\ufffe\uffff")
		return escapeText(info.Name), fitsXML
	case "getcontentlength":
		return strconv.FormatInt(info.Size, 10), !info.Folder
	case "getcontenttype":
		return contentType(info), true
	case "getlastmodified":
		return httpTime(info.Modified), true
	case "getetag":
		return `"` + info.ETag + `"`, !info.Folder
	}
	return "", false
}

func escapeText(text string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(text)) // a Builder never fails
	return escaped.String()
}

func httpTime(unix int64) string { return time.Unix(unix, 0).UTC().Format(http.TimeFormat) }

// contentType does without package mime, which would read the system's tables into memory.
func contentType(info Info) string {
	if info.Folder {
		return "httpd/unix-directory"
	}
	switch extension := strings.ToLower(path.Ext(info.Name)); extension {
	case ".jpg", ".jpeg":
		return "image/jpeg"
	case ".png", ".gif", ".heic", ".webp":
		return "image/" + extension[1:]
	case ".mp4":
		return "video/mp4"
	case ".mov":
		return "video/quicktime"
	}
	return "application/octet-stream"
}
