// Package goaltest runs the nightly goals, the report and the notices through the real commands.
package goaltest
