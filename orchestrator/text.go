package orchestrator

import (
	"cmp"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/problem"
)

// foldText moves a goal's text fields into its byte fields. So a goal has one form, however it was sent.
func foldText(goal *droverv1.Goal) error {
	if selection := selectionOf(goal); selection != nil {
		selection.Include = appendText(selection.Include, selection.IncludeText)
		selection.Exclude = appendText(selection.Exclude, selection.ExcludeText)
		selection.IncludeText = nil
		selection.ExcludeText = nil
	}

	target := goal.GetTarget()
	if len(target.GetItemsText()) == 0 {
		return nil
	}
	if len(target.Items) > 0 {
		return problem.Invalid("a target has items or items_text, not both")
	}

	target.Items = appendText(nil, target.ItemsText)
	target.ItemsText = nil
	return nil
}

// selectionOf returns nil for a goal that has none.
func selectionOf(goal *droverv1.Goal) *droverv1.Selection {
	return cmp.Or(goal.GetDrain().GetSelection(), goal.GetRebalance().GetSelection())
}

func appendText(names [][]byte, texts []string) [][]byte {
	for _, text := range texts {
		names = append(names, []byte(text))
	}
	return names
}
