# The set-up that the scripts share. Source it from bash; it changes to the repository's root.
# On Debian it installs what is missing. Elsewhere it uses the QGIS that is there:
# QGIS_PYTHON names the Python that imports qgis, and QGIS_PROCESS the qgis_process command.
# shellcheck shell=bash

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
export QT_QPA_PLATFORM=${QT_QPA_PLATFORM:-offscreen}

fail() { echo "$*" >&2; exit 1; }

on_debian() { grep -qsx 'ID=debian' /etc/os-release; }

# Cuts apt-get's output down to its plan, and a line for every 50th package at each stage.
say_progress() {
    local line stage name total='?'
    local -A counts=()
    while IFS= read -r line; do
        case $line in
        *' newly installed,'*) total=${line#*, } total=${total%% *} && continue ;;
        'Need to get '*) echo "  $line" && continue ;;
        Get:*) stage=Downloading && read -r _ _ _ _ name _ <<<"$line" ;;
        'Unpacking '*) stage=Unpacking && read -r _ name _ <<<"$line" ;;
        'Setting up '*) stage='Setting up' && read -r _ _ name _ <<<"$line" ;;
        *) continue ;;
        esac
        counts[$stage]=$((${counts[$stage]:-0} + 1))
        ((${counts[$stage]} % 50 != 1)) || echo "  $stage ${counts[$stage]} of $total: $name"
    done
}

# Installs those of the named packages that are missing. Does nothing on other systems.
install_debian_packages() {
    on_debian || return 0
    local package missing=() as_root=(env DEBIAN_FRONTEND=noninteractive)
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null || fail "As root, run: apt-get install ${missing[*]}"
        as_root=(sudo "${as_root[@]}")
    fi
    echo "Installing ${missing[*]} with apt-get. With QGIS, that takes a few minutes."
    # One unreachable source of other software must not stop us; the install has the last word.
    "${as_root[@]}" apt-get -qq update || echo "Some package lists were not updated." >&2
    LC_ALL=C "${as_root[@]}" apt-get -qy -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 install \
        --no-install-recommends "${missing[@]}" | say_progress
    return "${PIPESTATUS[0]}"
}

# Sets QGIS_PYTHON and QGIS_PROCESS.
set_up_qgis() {
    install_debian_packages qgis python3-qgis python3-scipy python3-matplotlib libopenblas0-pthread
    local python
    for python in "${QGIS_PYTHON:-/usr/bin/python3}" "${QGIS_PYTHON:-python3}" ""; do
        [[ -n $python ]] || fail "No Python here imports qgis, numpy and scipy. Install QGIS 3.22 \
or later with its Python bindings and scipy, and set QGIS_PYTHON to the Python that it uses."
        "$python" -c 'import qgis.core, numpy, scipy' 2>/dev/null && break
    done
    QGIS_PYTHON=$(command -v "$python")
    # Debian 12's qgis_process is a wrapper that fails; the program itself ends in .bin.
    QGIS_PROCESS=${QGIS_PROCESS:-$(command -v qgis_process.bin || command -v qgis_process)} ||
        fail "qgis_process, which comes with QGIS, is not on the PATH. Set QGIS_PROCESS to it."
    export QGIS_PYTHON QGIS_PROCESS
}

# Makes .venv, which sees QGIS and holds the pinned tools. Call set_up_qgis first.
set_up_tools() {
    install_debian_packages python3-venv ca-certificates
    if ! .venv/bin/python -c 'import pip, qgis.core' 2>/dev/null; then
        "$QGIS_PYTHON" -m venv --clear --system-site-packages .venv
    fi
    if ! cmp -s scripts/requirements.txt .venv/requirements.txt; then
        .venv/bin/python -m pip install --quiet --disable-pip-version-check \
            --requirement scripts/requirements.txt
        cp scripts/requirements.txt .venv/requirements.txt
    fi
}

# Makes .venv-geo, which has the Python API's packages and no QGIS. Their wheels are kept, so that
# the tests can install the package into fresh environments without a network.
set_up_python_api() {
    local pip=(.venv-geo/bin/python -m pip --quiet --disable-pip-version-check)
    local wanted=scripts/requirements-geo.txt
    cmp -s $wanted .venv-geo/requirements.txt && "${pip[@]}" --version &>/dev/null && return
    "$QGIS_PYTHON" -m venv --clear .venv-geo
    "${pip[@]}" download --requirement $wanted --dest .venv-geo/wheels
    "${pip[@]}" install --requirement $wanted --no-index --find-links .venv-geo/wheels
    cp $wanted .venv-geo/requirements.txt
}
