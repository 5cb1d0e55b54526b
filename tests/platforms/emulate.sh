#!/bin/sh
# Makes FOLDER/python: Python 3.12 for ARM Linux under qemu, or for Windows under Wine, with the pinned
# dependencies and this checkout. A second call installs only what has changed.
#
#     tests/platforms/emulate.sh arm|windows FOLDER
set -eu

platform=$1
checkout=$(cd "$(dirname "$0")/../.." && pwd)
mkdir -p "$2"
folder=$(cd "$2" && pwd)
prefix=$folder/prefix

require() {
    command -v "$1" >/dev/null || [ -e "$1" ] || { echo "$1 is missing. Install $2." >&2 && exit 1; }
}

# Arguments: conda's name for the platform, uv's name for it, and the folder of packages.
install_python() {
    require micromamba "micromamba, which fetches Python from conda-forge"
    [ -d "$3" ] || micromamba create --quiet --yes --prefix "$prefix" --platform "$1" --channel conda-forge python=3.12
    "$checkout/.venv/bin/uv" pip install --quiet --python "$checkout/.venv" --target "$3" --only-binary :all: \
        --python-platform "$2" --python-version 3.12 --requirements "$checkout/requirements.txt" \
        --constraints "$checkout/requirements-dev.txt" pytest pytest-timeout hypothesis
    ln -sfn "$checkout" "$3/twinrun"
    echo twinrun/tests >"$3/twinrun-tests.pth"
}

# The launcher drops the host's settings of Python and OpenBLAS, which would mislead the guest.
write_launcher() {
    {
        echo '#!/bin/sh'
        echo 'unset PYTHONPATH PYTHONDONTWRITEBYTECODE OPENBLAS_CORETYPE OPENBLAS_L2_SIZE'
        cat
    } >"$folder/python"
    chmod +x "$folder/python"
}

set_up_arm() {
    require qemu-aarch64-static "Debian's qemu-user-static"
    require /usr/aarch64-linux-gnu/lib/libstdc++.so.6 "Debian's libc6-arm64-cross and libstdc++6-arm64-cross"
    install_python linux-aarch64 aarch64-manylinux_2_28 "$prefix/lib/python3.12/site-packages"
    # Python takes PYTHONEXECUTABLE for `sys.executable`, so its child processes are emulated too.
    write_launcher <<END
export PYTHONEXECUTABLE='$folder/python' PYTHONHOME='$prefix'
exec qemu-aarch64-static -cpu neoverse-n1 -L /usr/aarch64-linux-gnu '$prefix/bin/python3.12' "\$@"
END
}

set_up_windows() {
    require /usr/lib/wine/wine64 "Debian's wine and wine64"
    require x86_64-w64-mingw32-ld "Debian's binutils-mingw-w64-x86-64"
    install_python win-64 x86_64-pc-windows-msvc "$prefix/Lib/site-packages"
    # Microsoft's own C runtime is preferred to Wine's, and Wine opens no window and adds no menu entry.
    write_launcher <<END
export WINEPREFIX='$folder/wine' WINEPATH='Z:$prefix;Z:$prefix/Library/bin' WINEDEBUG=-all
export WINEDLLOVERRIDES='ucrtbase=native,builtin;winedbg.exe,winemenubuilder.exe,mscoree,mshtml='
exec /usr/lib/wine/wine64 '$prefix/python.exe' "\$@"
END
    make_up_for_wine
}

# Three things that Wine 8 lacks and Windows has.
make_up_for_wine() {
    # Python's `platform` asks WMI through a call that Wine aborts on, and manages without the module.
    rm -f "$prefix/DLLs/_wmi.pyd"
    # Dask waits for a coarse clock to tick, which Wine's does not.
    sed -i 's/^if WINDOWS and /if False and /' "$prefix/Lib/site-packages/distributed/metrics.py"
    # Extensions in Rust draw random bytes from ProcessPrng. This library forwards it to the older call.
    library=$folder/wine/drive_c/windows/system32/bcryptprimitives.dll
    [ ! -e "$library" ] || return 0
    "$folder/python" -V </dev/null 2>&1 | cat # the first start makes drive C
    printf '%s\n' 'EXPORTS' 'ProcessPrng = advapi32.SystemFunction036' >"$folder/forward.def"
    x86_64-w64-mingw32-as /dev/null -o "$folder/nothing.o"
    x86_64-w64-mingw32-ld --shared --entry 0 "$folder/nothing.o" "$folder/forward.def" -o "$library"
}

case $platform in
arm) set_up_arm ;;
windows) set_up_windows ;;
*) echo "The platform is arm or windows, not $platform." >&2 && exit 2 ;;
esac
