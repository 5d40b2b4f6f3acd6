#!/usr/bin/env bash
# The coding kernel against plain elimination: without warnings, under ASan and UBSan, with GFNI and AVX-512
# emulated, on aarch64 and 32-bit ARM under qemu, and fuzzed. FUZZ_SECONDS=600 bash .ci/kernel.sh fuzzes for longer.
set -euo pipefail
native=tests/coding/native
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT
strict=(-std=gnu11 -Wall -Wextra -Werror -Icsrc/kernel)
link=(-pthread '-Wl,--wrap=posix_memalign')

under_qemu() {
    "$1-gcc" "${strict[@]}" -O2 -static csrc/kernel/*.c $native/{plain,fuzz,replay}.c "${link[@]}" -o "$out/$1"
    "qemu-${1%%-*}" "$out/$1" 100 neon portable
}

as_shipped() {
    gcc "${strict[@]}" -O2 csrc/kernel/*.c $native/{plain,fuzz,replay}.c "${link[@]}" -o "$out/shipped"
    "$out/shipped" 300 "${paths[@]}"
}

sanitized() {
    local flags=("${strict[@]}" -O1 -g -DPNCD_NO_POOL '-fsanitize=address,undefined' -fno-sanitize-recover=all)
    local source extra
    # The paths are slow to compile when unrolled and sanitized, which only a long run repays. They get no
    # coverage counters, since no branch of theirs depends on a packet.
    local level=-O0
    [ -z "${FUZZ_SECONDS:-}" ] || level=-O1
    mkdir "$out/objects"
    gcc "${strict[@]}" -O3 -c $native/plain.c -o "$out/objects/plain.o"
    clang "${strict[@]}" -O2 -Wno-psabi -c $native/emulate.c -o "$out/objects/emulate.o"
    for source in csrc/kernel/*.c $native/fuzz.c; do
        case $(uname -m):$source in
        x86_64:*/path_avx*) extra=("$level" -Wno-psabi -include "$native/emulate.h") ;;
        *:*/path*) extra=("$level" -DPNCD_EMULATE) ;;
        *) extra=(-fsanitize=fuzzer-no-link) ;;
        esac
        clang "${flags[@]}" "${extra[@]}" -c "$source" -o "$out/objects/$(basename "$source" .c).o"
    done
    clang "${flags[@]}" "$out"/objects/*.o $native/replay.c "${link[@]}" -o "$out/sanitized"
    "$out/sanitized" 100 "${paths[@]}"
    clang "${flags[@]}" -fsanitize=fuzzer "$out"/objects/*.o "${link[@]}" -o "$out/fuzz"
    mkdir -p build
    "$out/fuzz" -seed=1 -max_len=1024 -len_control=0 -timeout=120 -max_total_time="${FUZZ_SECONDS:-5}" \
        -artifact_prefix=build/ -verbosity=0 -print_funcs=0 -print_final_stats=1 2>&1 | grep -v '# Uses: '
}

if [ "$(uname -m)" = x86_64 ]; then
    paths=(avx512-gfni avx512 avx2-gfni avx2 portable)
else
    paths=(neon portable)
fi
(as_shipped; under_qemu aarch64-linux-gnu; under_qemu arm-linux-gnueabihf) &
other=$!
sanitized
wait $other
