package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestVersionComesFromTheReleaseOrTheModule(t *testing.T) {
	module := func(version string) *debug.BuildInfo { return &debug.BuildInfo{Main: debug.Module{Version: version}} }
	assert.Equal(t, "1.2.0", buildOf("1.2.0", module("v9.0.0")).Version)
	assert.Equal(t, "9.0.0", buildOf("", module("v9.0.0")).Version)
	assert.Equal(t, "devel", buildOf("", module("(devel)")).Version)
	assert.Equal(t, "devel", buildOf("", nil).Version)
}

func TestVersionFlag(t *testing.T) {
	platform := runtime.GOOS + "/" + runtime.GOARCH
	assert.Regexp(t, `^ecall-ua \S+ \(go.*, `+platform+`\)\n$`, execute(t, "", "--version").stdout)
	assert.Regexp(t, fmt.Sprintf(`^{"version":"\S+","go":"go.*","platform":%q}\n$`, platform), execute(t, "", "--version --json").stdout)
}
