// Reference writes docs/commands.md from the commands' own help. `make docs` runs it in the module's root.
package main

import (
	"log"
	"os"
)

const path = "docs/commands.md"

func main() {
	log.SetFlags(0)
	if err := os.WriteFile(path, []byte(reference()), 0o644); err != nil {
		log.Fatal("reference: ", err)
	}
}
