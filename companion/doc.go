// Package companion is the device's side of Porch: its pairing with a gateway,
// its settings, and the jobs that it runs on its vault. The subpackages do the
// work; this one joins them to the state on disk and to the LAN.
//
// Commands and the service (`porch run`) are separate processes, which share only
// the state folder. Service.Run reads that once a second, and from its one loop
// starts and stops up to three goroutines: holding blocks, the scheduled backup,
// and the weekly prune.
//
// The locks are file locks, taken in this order:
//
//  1. run: the one service.
//  2. backup-SERIES or prune: one backup of a set of folders, and one prune.
//  3. vault: shared by backups, restores and checks; exclusive while a prune deletes.
//  4. The lock of a state file, for one read, change and write.
package companion
