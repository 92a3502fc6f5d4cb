// Package modeltest holds TestModel, which varies the world around Drover and
// checks the outcome against a ledger of what applications wrote.
//
// A seed lays out files on a few disks in memory, and runs a few migrations one
// after another. Each is an episode, with traps that spring at chosen filesystem
// calls: an application changes a file, the operator steers, a process is killed,
// or the announcer goes down. After each episode everything is started again, and
// the disks are checked.
//
// The test uses only the exported API of the orchestrator and the agent, on the
// fake clock of testing/synctest.
package modeltest
