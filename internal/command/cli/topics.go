package cli

import "github.com/spf13/cobra"

// helpTopics explain what several commands share. They run nothing.
func helpTopics() []*cobra.Command {
	return []*cobra.Command{
		{Use: "patterns", Short: "What --include and --exclude match", Long: patternsHelp},
		{Use: "json", Short: "The fields that --json writes", Long: jsonHelp},
	}
}

const patternsHelp = `--include and --exclude take patterns, which choose the items that may move.

  *.mkv, disk?, [a-m]*  a file or folder of such a name, at any depth
  /films, films/old     that path from the disk's root
  films/**/extras       extras at any depth under films
  music/Live [1999]     the folder of that very name, and what the brackets would match
  /mnt/d1/appdata       appdata on every disk, if /mnt/d1 is the root of a disk or of its pool

A folder that matches stands for all beneath it. lost+found always stays where it is.
The preview warns of a pattern that matches nothing.`

const jsonHelp = `With --json, a command writes one JSON object to standard output, and its progress to
standard error. Sizes are bytes, and rounds and channels count from 0. Later versions may
add fields. If JSON would alter a name, item_base64 or items_base64 also gives it exactly.

plan, and any command with --dry-run:

  rounds, lower_bound, algorithm, items, bytes, problems, warnings
  bottleneck         the disks that prove the bound
  estimated_seconds  where it is known
  limit              what sets that time: kind (disk, slots, host_out or host_in), and
                     name (of the disk or host)
  findings           sentences from the goal
  disks              disk, slots, capacity, now, peak, end, bytes_in, bytes_out, transfers
  transfers          round, from, to, bytes, items

A command that runs, shows or steers one migration:

  id, urgent, gentle, summary, rounds, lower_bound, round, bottleneck, warnings
  items_moved, items_total, bytes_moved, bytes_total, bytes_per_second, problem_count
  state                  planning, running, paused, done, incomplete or cancelled
  queued                 true while it waits for its turn; its state is then planning or paused
  queued_behind          the ID of the migration whose turn it is, while this one is queued
  seconds_left, busiest  where they are known
  phase                  during a long step that moves no data: name, done, total (0 if it
                         is not known), bytes
  yielding               the disks on which a gentle run is giving way just now
  emptying               while a drain runs: disk, items_left, seconds_left
  skipped_count          how many of the problems are no failure
  problems, waiting      item, reason, and skipped if it is true
  events                 time, who, action

status without an ID gives those fields for the current migration, and lists all in migrations.

report:

  id, state
  rows     item, from, to, size, outcome, reason
  notes    the problems that concern no one item
  missing  why the rows are not all, if they are not

disks:

  disks  disk, state, online, draining, cordoned, read_only, trouble, path, host, rack,
         slots, bandwidth, host_bandwidth, capacity, used, active_transfers, rotates

The others:

  members       members: id, address, voter, leader, reachable, lag
  certs revoke  name, pending
  schedule      rounds, lower_bound, algorithm, bottleneck, round_of (one for each input row)
  channels      conflicts, lower_bound, gap, algorithm, channel_list (if one was given),
                channel_of (one for each input link, and -1 if it was not chosen)

A run that --unless-running ends writes only skipped, with the reason. A command that fails
before it has a result writes only error, with the message.`
