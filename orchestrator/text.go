package orchestrator

import (
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/orchestrator/internal/problem"
)

// foldText moves a goal's text fields into its byte fields. So a goal has one form, however it was sent.
func foldText(message *droverv1.Goal) error {
	if selection := goal.SelectionOf(message); selection != nil {
		selection.Include = appendText(selection.Include, selection.IncludeText)
		selection.Exclude = appendText(selection.Exclude, selection.ExcludeText)
		selection.IncludeText = nil
		selection.ExcludeText = nil
	}

	target := message.GetTarget()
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

func appendText(names [][]byte, texts []string) [][]byte {
	for _, text := range texts {
		names = append(names, []byte(text))
	}
	return names
}
