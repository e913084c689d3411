package lan

import (
	"net/netip"
	"strings"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/porch-backup/porch/internal/dnssd"
	"github.com/porch-backup/porch/internal/identity"
)

// The part of multicast DNS (RFC 6762) and DNS-SD (RFC 6763) that finds a gateway.
const (
	serviceType  = "_porch._tcp"
	serviceName  = serviceType + ".local."
	servicesName = "_services._dns-sd._udp.local."
	keyText      = "key="
	webDAVName   = "_webdavs._tcp.local."

	mdnsPort = 5353
	// maxDatagram is the payload of an Ethernet frame. A longer packet is truncated.
	maxDatagram = 1500
	// maxHosts is how many addresses an announcement has, or is read for.
	maxHosts = 8
	// classFlag asks for a unicast answer in a question, and says in a record
	// that it replaces earlier ones.
	classFlag = 1 << 15
)

// records is the content of a gateway's DNS records.
type records struct {
	key   identity.Key
	port  uint16
	hosts []netip.Addr
	// webDAVPort is 0 while no phone has a credential.
	webDAVPort uint16
}

// Every OpenWrt box has the same host name, so the key makes one.
func (r records) host() string     { return "porch-" + r.key.String() + ".local." }
func (r records) instance() string { return "porch-" + r.key.String() + "." + serviceName }

func (r records) webDAVInstance() string { return "porch-" + r.key.String() + "." + webDAVName }

// question is a DNS question, with the ID of the message that carried it.
type question struct {
	dnsmessage.Question
	id uint16
}

// findQuestion returns the first question in a packet that is about the gateway.
func (r records) findQuestion(packet []byte) (question, bool) {
	var p dnsmessage.Parser
	header, err := p.Start(packet)
	if err != nil || header.Response || header.OpCode != 0 {
		return question{}, false
	}
	for {
		q, err := p.Question()
		if err != nil {
			return question{}, false
		}
		switch strings.ToLower(q.Name.String()) {
		case serviceName, servicesName, r.instance(), r.host():
			return question{q, header.ID}, true
		case webDAVName, r.webDAVInstance():
			if r.webDAVPort != 0 {
				return question{q, header.ID}, true
			}
		}
	}
}

// answer returns all the records, to be kept for ttl seconds. A plain DNS client
// passes its question, which it wants repeated.
func (r records) answer(ttl uint32, plain *question) []byte {
	m := dnsmessage.Message{Header: dnsmessage.Header{Response: true, Authoritative: true}}
	unique := dnsmessage.ClassINET | classFlag
	if plain != nil {
		m.ID = plain.id
		m.Questions = []dnsmessage.Question{plain.Question}
		unique = dnsmessage.ClassINET
	}
	add := func(name string, class dnsmessage.Class, body dnsmessage.ResourceBody) {
		m.Answers = append(m.Answers, dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: dnsmessage.MustNewName(name), Class: class, TTL: ttl}, Body: body})
	}
	digits, _ := r.key.MarshalText()
	add(serviceName, dnsmessage.ClassINET, &dnsmessage.PTRResource{PTR: dnsmessage.MustNewName(r.instance())})
	add(r.instance(), unique, &dnsmessage.SRVResource{Port: r.port, Target: dnsmessage.MustNewName(r.host())})
	add(r.instance(), unique, &dnsmessage.TXTResource{TXT: []string{"v=1", keyText + string(digits)}})
	for _, ip := range r.hosts[:min(len(r.hosts), maxHosts)] {
		if ip.Is4() {
			add(r.host(), unique, &dnsmessage.AResource{A: ip.As4()})
		} else {
			add(r.host(), unique, &dnsmessage.AAAAResource{AAAA: ip.As16()})
		}
	}
	if r.webDAVPort != 0 {
		add(webDAVName, dnsmessage.ClassINET, &dnsmessage.PTRResource{PTR: dnsmessage.MustNewName(r.webDAVInstance())})
		add(r.webDAVInstance(), unique, &dnsmessage.SRVResource{Port: r.webDAVPort, Target: dnsmessage.MustNewName(r.host())})
		add(r.webDAVInstance(), unique, &dnsmessage.TXTResource{TXT: []string{"path=/"}})
	}
	if ttl > 0 && r.webDAVPort != 0 {
		add(servicesName, dnsmessage.ClassINET, &dnsmessage.PTRResource{PTR: dnsmessage.MustNewName(webDAVName)})
	}
	if ttl > 0 { // a goodbye would end the service type for other gateways too
		add(servicesName, dnsmessage.ClassINET, &dnsmessage.PTRResource{PTR: dnsmessage.MustNewName(serviceName)})
	}
	packet, _ := m.Pack() // fails only for a question whose name is not one of ours
	return packet
}

// serviceQuestion asks for all gateways.
func serviceQuestion() []byte {
	q := dnsmessage.Question{Name: dnsmessage.MustNewName(serviceName), Type: dnsmessage.TypePTR, Class: dnsmessage.ClassINET}
	packet, _ := (&dnsmessage.Message{Questions: []dnsmessage.Question{q}}).Pack() // it is always the same
	return packet
}

// discovered is a gateway as mDNS announced it. It is only a hint: TLS verifies the key.
type discovered struct {
	key  identity.Key
	addr string
}

// parseAnnouncements reads the gateways out of an answer. A relay between networks may
// have put several into one.
func parseAnnouncements(packet []byte) (found []discovered) {
	services, keys, hosts := readRecords(packet)
	for instance, srv := range services {
		key, ok := keys[instance]
		for _, ip := range hosts[strings.ToLower(srv.Target.String())] {
			if ok && len(found) < maxHosts {
				found = append(found, discovered{key, netip.AddrPortFrom(ip, srv.Port).String()})
			}
		}
	}
	return found
}

func readRecords(packet []byte) (services map[string]*dnsmessage.SRVResource, keys map[string]identity.Key, hosts map[string][]netip.Addr) {
	var p dnsmessage.Parser
	header, err := p.Start(packet)
	if err != nil || !header.Response {
		return nil, nil, nil
	}
	if err := p.SkipAllQuestions(); err != nil {
		return nil, nil, nil
	}
	services = map[string]*dnsmessage.SRVResource{}
	keys = map[string]identity.Key{}
	hosts = map[string][]netip.Addr{}
	for _, next := range []func() (dnsmessage.Resource, error){p.Answer, p.Authority, p.Additional} {
		for record, err := next(); err == nil; record, err = next() {
			name := strings.ToLower(record.Header.Name.String())
			switch body := record.Body.(type) {
			case *dnsmessage.SRVResource:
				if record.Header.TTL > 0 && strings.HasSuffix(name, "."+serviceName) {
					services[name] = body
				}
			case *dnsmessage.TXTResource:
				if key, ok := keyIn(body.TXT); ok {
					keys[name] = key
				}
			case *dnsmessage.AResource:
				hosts[name] = append(hosts[name], netip.AddrFrom4(body.A))
			case *dnsmessage.AAAAResource:
				hosts[name] = append(hosts[name], netip.AddrFrom16(body.AAAA))
			}
		}
	}
	return services, keys, hosts
}

// keyIn returns the gateway's key from the strings of its TXT record.
func keyIn(texts []string) (key identity.Key, ok bool) {
	for _, text := range texts {
		digits, isKey := strings.CutPrefix(text, keyText)
		if isKey && key.UnmarshalText([]byte(digits)) == nil {
			return key, true
		}
	}
	return identity.Key{}, false
}

// gatewayAddresses is like parseAnnouncements, for what a dnssd.Browser found.
func gatewayAddresses(instance dnssd.Instance) (found []discovered) {
	key, ok := keyIn(instance.Text)
	if !ok {
		return nil
	}
	for _, addr := range instance.Addresses[:min(len(instance.Addresses), maxHosts)] {
		found = append(found, discovered{key, addr.String()})
	}
	return found
}
