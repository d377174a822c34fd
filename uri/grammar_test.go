package uri

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// grammarCheck returns a check of the package's predicates against the grammars, written as
// regular expressions.
func grammarCheck() func(t *testing.T, s string) {
	hostName := regexp.MustCompile(`^\w[\w-]*(\.\w[\w-]*)*\.?$`)
	globalNumber := regexp.MustCompile(`^\+\d+$`)
	telDigits := regexp.MustCompile(`^(\+[-.()]*\d[-.()\d]*|[-.()]*[\d*#][-.()\d*#]*)$`)
	trunkPrefix := regexp.MustCompile(`^(\(?\+\d{1,3}\)?)\(0\)`)
	serviceName := regexp.MustCompile(`^[A-Za-z\d-]+(\.[A-Za-z\d-]+)*$`)
	otherURN := regexp.MustCompile(`(?s)^[A-Za-z\d][A-Za-z\d-]*:.+$`)

	return func(t *testing.T, s string) {
		require.Equal(t, hostName.MatchString(s), isHostName(s), "host name %q", s)
		require.Equal(t, globalNumber.MatchString(s), isGlobalNumber(s), "global number %q", s)
		require.Equal(t, trunkPrefix.ReplaceAllString(s, "$1"), dropTrunkPrefix(s), "trunk prefix in %q", s)
		require.Equal(t, serviceName.MatchString(s), isURN("service:"+s), "service %q", s)
		if !strings.HasPrefix(s, "service:") {
			require.Equal(t, otherURN.MatchString(s), isURN(s), "URN %q", s)
		}
		if !strings.ContainsAny(s, "%;") && len(s) <= maxDigits {
			_, ok := subscriber(s)
			require.Equal(t, telDigits.MatchString(s), ok, "subscriber %q", s)
		}
	}
}

func TestPredicatesFollowTheGrammars(t *testing.T) {
	pieces := []string{"a", "Z", "1", "49", "+", "+49", "(", ")", "(0)", "-", "_", ".", ":", "*", "#", "\n", "é"}
	check, random := grammarCheck(), rand.New(rand.NewPCG(3966, 5031))
	for range 20_000 {
		var s strings.Builder
		for range random.IntN(6) {
			s.WriteString(pieces[random.IntN(len(pieces))])
		}
		check(t, s.String())
	}
}

func FuzzGrammars(f *testing.F) {
	for _, seed := range []string{"a-1.example.", "(+49)(0)30", "*1-2#", "gsma:imei"} {
		f.Add(seed)
	}
	f.Fuzz(grammarCheck())
}
