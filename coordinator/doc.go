// Package coordinator keeps a circle: who is a member, who is online, and who
// holds which slot of each group. It never sees an archive.
//
// The decisions are package model's. This package feeds it what heartbeats say,
// and signs and stores what comes out.
//
// # Parts
//
// [Coordinator] answers calls and plans the groups. It owns the circle in memory
// (state) and five parts with state of their own:
//
//	presenceTracker  who is online, for how long each was away, and how available
//	cluster          the other coordinators: which are alive, and which plans what
//	invitations      the tickets on record
//	joinQueue        gateways that wait for one commit that admits them together
//	callLimiter      rate limits on calls, applied before a request is read
//
// # Flow
//
// A heartbeat passes the callLimiter, and admit gives its report to the
// presenceTracker, which fires replan if the groups are affected. The call is then
// held until home.news fires or a heartbeat period is over, and answered with
// whatever records the gateway lacks.
//
// Run plans once a period, or sooner on replan. Every change to a record goes
// through change: it is planned in memory, committed to the [Store], and only then
// applied to the state, which wakes the homes concerned. With a shared store, follow
// applies the other coordinators' commits the same way, probe tests that the store
// takes commits, and the cluster exchanges heartbeat reports with the others.
//
// # Lock order
//
// Coordinator.write, then state.mu, then joinQueue.mu. write is held across a
// commit. state.mu is never held across I/O, so heartbeats never wait for a disk.
// Methods named ...Locked need state.mu, and so do those of state and home, except
// period, goneAfter and isCoordinator.
package coordinator
