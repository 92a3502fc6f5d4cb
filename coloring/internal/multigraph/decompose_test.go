package multigraph

import (
	"context"
	"errors"
	"slices"
	"testing"
)

func TestDecomposeHonoursTheContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()

	const many = 1 << 13
	if _, err := Decompose(ctx, 2, slices.Repeat([]Edge{{0, 1}}, many), many); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
