module github.com/porch-backup/porch

go 1.26.0

require (
	github.com/fxamacker/cbor/v2 v2.10.0
	github.com/grandcat/zeroconf v1.0.0
	github.com/klauspost/reedsolomon v1.12.4
	github.com/quic-go/quic-go v0.66.0
	github.com/rs/zerolog v1.35.1
	golang.org/x/crypto v0.61.0
	golang.org/x/net v0.65.0
	golang.org/x/sys v0.51.0
	golang.org/x/time v0.16.0
)

require (
	github.com/cenkalti/backoff v2.2.1+incompatible // indirect
	github.com/klauspost/cpuid/v2 v2.2.8 // indirect
	github.com/mattn/go-colorable v0.1.14 // indirect
	github.com/mattn/go-isatty v0.0.20 // indirect
	github.com/miekg/dns v1.1.74 // indirect
	github.com/quic-go/qpack v0.6.0 // indirect
	github.com/x448/float16 v0.8.4 // indirect
	golang.org/x/text v0.45.0 // indirect
)
