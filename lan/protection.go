package lan

// Protection is what the gateway has lately heard from the homes that hold a vault.
// It is zero from a gateway of 0.1.0, which does not know.
type Protection struct {
	// Level and Summary are those of the gateway's own status, for the whole home.
	Level   string `json:"level" cbor:"1,keyasint,omitempty"`
	Summary string `json:"summary" cbor:"2,keyasint,omitempty"`
	// These three divide the vault's bytes that are offsite. Readable ones could be
	// fetched at once, and delayed ones after a wait for a computer or a paused line.
	// Of unknown ones, too few holders have lately confirmed their blocks.
	ReadableBytes int64 `json:"readable_bytes" cbor:"3,keyasint,omitempty"`
	DelayedBytes  int64 `json:"delayed_bytes" cbor:"4,keyasint,omitempty"`
	UnknownBytes  int64 `json:"unknown_bytes" cbor:"5,keyasint,omitempty"`
	// UnconfirmedHomes counts the holders that have not lately confirmed their blocks.
	UnconfirmedHomes int `json:"unconfirmed_homes" cbor:"6,keyasint,omitempty"`
	// ConfirmedSpare is Status.HomesCanBeLost without those holders.
	ConfirmedSpare int `json:"confirmed_homes_can_be_lost" cbor:"7,keyasint,omitempty"`
	// Asking is set while the gateway has only just begun to ask those holders.
	Asking bool `json:"asking" cbor:"8,keyasint,omitempty"`
}
