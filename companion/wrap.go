package companion

// WrapKey encrypts a key so that only the home's phrase opens it.
func (d *Device) WrapKey(key []byte) ([]byte, error) { return d.pairing.Home.Wrap(key) }
