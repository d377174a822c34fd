//go:build interop

package interop

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

// guestInit loads the modules, each after those that it needs, and runs the script in its %s.
const guestInit = `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/sbin:/bin INTEROP_GUEST=1 INTEROP_BINARY=/bin/ecall-ua
mount -t proc proc /proc
mount -t devtmpfs dev /dev
mount -t sysfs sys /sys
mount -t tmpfs run /run
/sbin/ip netns attach guest 1
for module in $(cat /modules/order); do insmod /modules/$module; done
(set -e; %s) && echo "the guest is content"
poweroff -f
`

func guestModules() []string {
	return strings.Fields(`crypto_null authenc echainiv sha512_generic ctr drbg xfrm_algo xfrm_user esp4 esp6 veth
		virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci failover net_failover virtio_net`)
}

// inGuest reports whether this test binary is the copy that runs in the virtual machine.
func inGuest() bool { return os.Getenv("INTEROP_GUEST") != "" }

// bootGuest runs a shell script under Debian's kernel, and returns the console once it has succeeded.
// The script has ecall-ua, ipsec.test and interop.test. Cable n joins the cards eth(2n) and eth(2n+1)
// and nothing else, and qemu records it in the lab's file of the cable's name.
func bootGuest(t *testing.T, l *lab.Lab, script string, cables ...string) string {
	l.Peer("Linux under qemu")
	kernel := os.Getenv("INTEROP_KERNEL")
	images, _ := filepath.Glob(filepath.Join(kernel, "boot", "vmlinuz-*"))
	require.Len(t, images, 1, "kernels in INTEROP_KERNEL: use interop/run")

	// With -icount the guest's clock counts its instructions, so a busy host does not run out its timers.
	// Without no_timer_check, a stall at the wrong moment of the boot is a panic.
	args := []string{
		"-accel", "tcg", "-icount", "shift=0", "-m", "768", "-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-kernel", images[0], "-initrd", makeInitrd(t, l, kernel, script), "-append", "console=ttyS0 quiet no_timer_check panic=-1",
	}
	for n, cable := range cables {
		for _, end := range []int{2 * n, 2*n + 1} {
			args = append(args, "-netdev", fmt.Sprintf("hubport,id=eth%d,hubid=%d", end, n),
				"-device", fmt.Sprintf("virtio-net-pci,netdev=eth%d,romfile=", end))
		}
		args = append(args, "-object", fmt.Sprintf("filter-dump,id=dump%d,netdev=eth%d,file=%s", n, 2*n, cable))
	}
	qemu := l.Start("qemu-system-x86_64", args...)
	qemu.AwaitOutput("the guest is content")
	qemu.Exits(0)
	return qemu.Stdout()
}

func makeInitrd(t *testing.T, l *lab.Lab, kernel, script string) string {
	root := l.Path("root")
	put := func(name string, data []byte) {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(root, name)), 0o755))
		require.NoError(t, os.WriteFile(filepath.Join(root, name), data, 0o755))
	}
	install := func(name, source string) {
		data, err := os.ReadFile(source)
		require.NoError(t, err)
		put(name, data)
	}
	find := func(program string) string {
		path, err := exec.LookPath(program)
		require.NoError(t, err)
		return path
	}

	put("init", fmt.Appendf(nil, guestInit, script))
	install("bin/busybox", find("busybox"))
	install("bin/ecall-ua", l.Binary()+"-static")
	install("bin/interop.test", "/proc/self/exe")
	install("bin/ipsec.test", filepath.Join(filepath.Dir(l.Binary()), "ipsec.test"))

	// BusyBox's ip has no xfrm.
	install("sbin/ip", find("ip"))
	libraries, err := exec.Command("ldd", find("ip")).Output()
	require.NoError(t, err)
	for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(libraries), -1) {
		install(library, library)
	}

	files := map[string]string{}
	require.NoError(t, filepath.WalkDir(kernel, func(path string, _ os.DirEntry, err error) error {
		files[filepath.Base(path)] = path
		return err
	}))
	var order []byte
	for _, module := range guestModules() {
		if path, ok := files[module+".ko"]; ok { // or else it is built in
			install("modules/"+module, path)
			order = fmt.Appendln(order, module)
		}
	}
	put("modules/order", order)

	l.Start("sh", "-ec", "cd root; mkdir -p proc sys dev tmp run; find . | busybox cpio -o -H newc >../initrd").Exits(0)
	return l.Path("initrd")
}
