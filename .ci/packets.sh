#!/usr/bin/env bash
# The socket and packet-protection C, without warnings and under ASan and UBSan, driven by its own tests.
set -euo pipefail
root=$PWD
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -r csrc pncd tests pyproject.toml "$copy"
cd "$copy"

python=$root/.venv/bin/python
include=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
for module in net/_udp protocol/crypto/_aead; do
    name=${module##*/_}
    "$python" -c "import runpy; runpy.run_path('csrc/${name}_build.py')['ffi'].emit_c_code('$name-glue.c')"
    sources=("csrc/$name.c")
    [[ $name == aead ]] && sources+=(csrc/cipher.c)
    gcc -std=gnu11 -O2 -Wall -Wextra -Werror -shared -fPIC "${sources[@]}" -o /dev/null
    gcc -std=gnu11 -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -shared -fPIC \
        -Icsrc -I"$include" "${sources[@]}" "$name-glue.c" -o "pncd/$module.abi3.so"
done

# The interpreter leaks by design, and its own allocator would hide an overrun of a buffer.
LD_PRELOAD=$(gcc -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
    "$python" -m pytest -q --capture=sys tests/net/test_udp.py tests/protocol/crypto/test_aead.py
