// Package model holds Porch's formulas and the group master's decisions as
// pure functions: no clock, no disk, no network, and no randomness that the
// caller did not pass in. The running system and the simulator in model/sim
// call the same code.
//
// A coordinator indexes its homes with [NewCircle] once per round, asks
// [Circle.Plan] about each owner, and stores the result of [Apply].
package model
