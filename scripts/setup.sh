#!/usr/bin/env bash
# Installs everything crom needs into a virtual environment: Debian packages, PETSc with MUMPS,
# Firedrake, then crom itself. Finished steps are skipped, so an interrupted run resumes.
set -euo pipefail

usage() {
    cat <<'USAGE'
usage: scripts/setup.sh [--venv DIR] [--stack-only] [--repair]
  --venv DIR     the environment to create (default: .venv in the checkout)
  --stack-only   prepare the environment, but leave installing crom to you
  --repair       install every Python package again, even if it seems to be there
environment: PYTHON (the interpreter), CROM_CACHE (where compiled wheels are kept)
USAGE
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"
install_crom=yes
reinstall=()
while [ $# -gt 0 ]; do
    case $1 in
        --venv) venv=$(realpath -m "${2:?--venv needs a folder}"); shift ;;
        --stack-only) install_crom=no ;;
        --repair) reinstall=(--force-reinstall --no-deps) ;;
        -h | --help) usage; exit 0 ;;
        *) usage >&2; exit 2 ;;
    esac
    shift
done

lock="$root/requirements.lock"
locked() { sed -n "s/^$1==//p" "$lock"; }
say() { printf '[setup] %s\n' "$*" >&2; }
fail() { say "error: $*"; exit 1; }

system_packages=(
    build-essential ca-certificates cmake python3-dev python3-venv
    gfortran libopenmpi-dev openmpi-bin libopenblas-dev libmumps-dev libscalapack-openmpi-dev
    libhdf5-openmpi-dev libmetis-dev libptscotch-dev libscotch-dev libhwloc-dev zlib1g-dev
    pkg-config ninja-build flex bison patchelf
    libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 # the gmsh wheel links to these
)

install_system_packages() {
    command -v dpkg-query >/dev/null || fail "this script needs Debian 12 or 13; elsewhere use the Dockerfile"
    local missing=() package as_root=()
    for package in "${system_packages[@]}"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || fail "have an administrator run: apt-get install ${missing[*]}"
        as_root=(sudo)
    fi
    say "installing ${#missing[@]} Debian packages (about 1 minute)"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive)
    "${apt[@]}" dpkg --configure -a >&2 # finishes an interrupted installation
    "${apt[@]}" apt-get update -qq >&2
    "${apt[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

pip_install() { "$venv/bin/python" -m pip install --quiet --constraint "$lock" "$@" >&2; }

# compiled_wheel NAME DURATION [pip options]: prints the cached wheel's path, compiling it if need be.
compiled_wheel() {
    local name=$1 duration=$2 folder="$cache/$1"
    shift 2
    if [ ! -d "$folder" ]; then
        say "compiling $name $(locked "$name") (about $duration; log: $folder.log)"
        rm -rf "$folder.partial"
        "$venv/bin/python" -m pip wheel --verbose --no-deps --no-cache-dir --wheel-dir "$folder.partial" "$@" \
            "$name==$(locked "$name")" >"$folder.log" 2>&1 ||
            { tail -n 30 "$folder.log" >&2; fail "$name did not compile; see $folder.log"; }
        mv "$folder.partial" "$folder"
    fi
    echo "$folder"/*.whl
}

petsc_options() {
    local hdf5_include hdf5_lib scotch_include
    hdf5_include=$(pkg-config --cflags-only-I hdf5-openmpi | cut -d' ' -f1)
    hdf5_lib=$(pkg-config --libs-only-L hdf5-openmpi | cut -d' ' -f1)
    scotch_include=$(dirname "$(dpkg -L libptscotch-dev | grep -m1 '/scotch/ptscotch\.h$')")
    echo --with-debugging=0 --with-fortran-bindings=0 --with-x=0 COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2 \
        --with-mumps=1 --with-scalapack-lib=-lscalapack-openmpi --with-metis=1 --with-zlib=1 \
        "--with-hdf5-include=${hdf5_include#-I}" "--with-hdf5-lib=[$hdf5_lib,-lhdf5_hl,-lhdf5]" \
        "--with-ptscotch-include=$scotch_include" \
        "--with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lesmumps,-lscotch,-lscotcherr]"
}

site_packages() { "$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("platlib"))'; }

# The compiled wheels name the environment that built them, which may be gone. Point them at this one.
relocate() {
    local packages library paths
    packages=$(site_packages)
    printf 'PETSC_DIR = %s\nPETSC_ARCH =\n' "$packages/petsc" >"$packages/petsc4py/lib/petsc.cfg"
    for library in "$packages"/firedrake/cython/*.so "$packages"/pyop2/*.so; do
        [ -f "$library" ] || continue
        paths=$(patchelf --print-rpath "$library" | sed -E 's#[^:]*/site-packages#@#g')
        patchelf --set-rpath "${paths//@/"$packages"}" "$library"
    done
}

install_stack() {
    local wheel
    unset PETSC_DIR PETSC_ARCH # another PETSc on this machine must not be picked up
    unset CFLAGS CXXFLAGS CPPFLAGS FFLAGS FCFLAGS # a site's -march=native would tie the wheels to this processor
    export MPICC=mpicc MPICXX=mpicxx MPIF90=mpif90
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    pip_install --upgrade pip setuptools wheel
    wheel=$(PETSC_CONFIGURE_OPTIONS=$(petsc_options) compiled_wheel petsc "8 minutes")
    pip_install "$wheel" numpy cython mpi4py
    # The bindings are thin, and light optimisation compiles them three times faster.
    wheel=$(CFLAGS="-O1 -g0" compiled_wheel petsc4py "2 minutes" --no-build-isolation)
    pip_install "$wheel" pybind11 pkgconfig petsctools firedrake-rtree rtree libsupermesh scipy h5py
    relocate
    compiled_wheel firedrake "2 minutes" --no-build-isolation >/dev/null
    say "installing Firedrake and the other Python packages (about 1 minute)"
    pip_install "${reinstall[@]}" "$cache"/{petsc,petsc4py,firedrake}/*.whl --requirement "$lock"
    relocate
}

# Earlier versions compiled into the installed package. pip leaves that behind, and its folders hide an editable install.
remove_old_kernels() {
    local package
    package=$(site_packages)/crom_cli
    [ -d "$package" ] || return 0
    rm -f "$package"/kernels/__pycache__/small_matrices-*.so
    find "$package" -type d -empty -delete
}

install_system_packages
python=${PYTHON:-python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "Python 3.11 or later is needed; set PYTHON"
platform=$(. /etc/os-release && echo "$ID${VERSION_ID:-}")-$(uname -m)
interpreter=$("$python" -c 'import sys; print(sys.implementation.cache_tag)')
cache="${CROM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/crom}/wheels"
cache="$cache/petsc$(locked petsc)-firedrake$(locked firedrake)-$interpreter-$platform"
mkdir -p "$cache"
exec 9>"$cache/lock"
flock -n 9 || { say "waiting for another set-up that shares the cache"; flock 9; }

stamp="$venv/.crom-stack"
wanted=$(cat "$lock" <(echo "$cache") | sha256sum)
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || [ ${#reinstall[@]} -gt 0 ]; then
    rm -f "$stamp" "$venv/.crom-package"
    [ -d "$cache/firedrake" ] || say "the first set-up on a machine takes about 15 minutes; later ones reuse $cache"
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$python" -m venv "$venv"
    install_stack
    echo "$wanted" >"$stamp"
fi

remove_old_kernels
if [ $install_crom = yes ]; then
    inputs=(pyproject.toml requirements-dev.lock crom_cli/fem/form_compilation.py) # the last sets the forms' flags
    wanted=$(cat "${inputs[@]/#/"$root"/}" <(echo "$root") | sha256sum)
    if [ "$(cat "$venv/.crom-package" 2>/dev/null)" != "$wanted" ]; then
        say "installing crom and its test tools (about 1 minute)"
        pip_install --requirement "$root/requirements-dev.lock"
        PYTHONWARNINGS=ignore pip_install --no-build-isolation --editable "$root"
        say "compiling the finite element forms (about 1 minute)"
        printf '2\n3\n' | xargs -n 1 -P 2 "$venv/bin/python" -m crom_cli.physics.precompiling >&2 ||
            say "that failed; 'crom doctor' will say why"
        echo "$wanted" >"$venv/.crom-package"
    fi
    # pip does this for an ordinary install. Where Python may not write bytecode, every command would compile it again.
    "$venv/bin/python" -m compileall -q "$root/crom_cli" >&2
fi
say "ready: $venv"
