// Package netlab builds a small Internet from Linux network namespaces: homes
// behind each kind of NAT, on lines that can be slow, lossy or cut. Nothing in
// it has a link to the machine's own network.
package netlab
