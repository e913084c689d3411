package disk

// probe has nothing to try: Windows can map a file on any of its file systems.
func (d *Disk) probe() error { return nil }
