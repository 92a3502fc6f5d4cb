// Package e2e tests droverctl and droverd as users run them: as processes, on real files.
package e2e
