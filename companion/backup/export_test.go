package backup

// OnOpen has hook called when a file has been opened and not yet read.
func (o *Options) OnOpen(hook func(path string)) { o.opened = hook }

// CheckpointEvery makes a checkpoint fall due after so many files.
func (o *Options) CheckpointEvery(files int) { o.checkpointFiles = files }

// InCloud makes placeholders of some paths.
func (o *Options) InCloud(is func(path string) bool) { o.isPlaceholder = is }
