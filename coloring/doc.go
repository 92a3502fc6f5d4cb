// Package coloring solves two problems by soft edge coloring of multigraphs,
// after Chadi Kari's report "A Paradigm for Channel Assignment and Data
// Migration in Distributed Systems" (University of Connecticut, 2010).
//
// [ScheduleTransfers] puts transfers between disks in the fewest rounds, where
// a disk takes part in several transfers at once. [AssignChannels] gives the
// links of a wireless mesh the channels with the fewest conflicts, where a node
// has several radios. Each answer comes with a lower bound, and has a validator
// that is independent of the algorithms.
//
// The package does no I/O and keeps no state, so calls may run concurrently.
package coloring
