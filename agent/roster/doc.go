// Package roster is a gateway's membership of its circle: the signed records it
// has cached, its heartbeats, and the way to the other homes. With these a
// backup, a restore and a recovery go on while no coordinator answers.
//
// # Flow
//
// A [View] is immutable. Every change copies it, edits the copy, writes it to the
// file "circle" in the state directory, publishes it and fires [Roster.Changed].
// Changes come from three places: the coordinator's answers, other homes'
// greetings, and commands such as join and recover.
//
// [Roster.Run] has these loops:
//
//	Run                    sends heartbeats, which the coordinator holds until it has news
//	runWithoutCoordinator  checks on the other homes in rounds while none answers
//	remind                 greets homes that no coordinator's news would reach
//	checkHostIsUnique      on the coordinating gateway, asks a member whether a copy of it runs
//	findMembers            on that gateway too, greets the members while none of them calls
//	followCalls            keeps calling an address that a person gave, and passes it on
//	keepTime               counts the coordinator's silence, and the newcomers' time as members
//	keepWatch              tells all homes of a change of coordinator, and stands for the role
//	mergeHistories         brings the coordinator records that were made under another
//	reportToFounder        sends heartbeats to a founder that follows no successor
//
// # Lock order
//
// Roster.write, then Roster.mu. write is held while the file is written; mu never
// across I/O. Reading the view needs neither. Under outgoingCalls.mu and callers.mu no
// other lock is taken.
package roster
