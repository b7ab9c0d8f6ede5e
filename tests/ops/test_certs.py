"""`slotwheel certs`, and what becomes of files that are not what they should be."""

import json
import shlex
import shutil
import stat
import subprocess

import pytest

from slotwheel import InputError
from slotwheel.service import Access, Denied, Guard
from slotwheel_agent.main import main as agent_main
from slotwheel_agent.pki.identity import Identity
from tests.support import pki
from tests.support.files import run
from tests.support.ops import examples, make_authority, succeed, tool
from tests.support.service import NETWORK, NODES


def states(ca, name):
    listed = json.loads(succeed("certs", "list", ca, "--json"))["certificates"]
    return {each["serial"]: each["state"] for each in listed if each["name"] == name}


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def test_the_manuals_command_makes_an_authority_and_private_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "network.yaml").write_text(NETWORK)
    (command,) = (text for text in examples("deployment.md", "sh") if "--network" in text)
    assert "Issued 8 certificates" in succeed(*shlex.split(command.replace("\\\n", ""))[1:])
    ca = tmp_path / "ca"
    secret = {name for name, content in contents(ca).items() if b"PRIVATE KEY" in content}
    people = {"operator-noc.pem", "viewer-prometheus.pem"}
    assert secret == {"ca.key", "controller.pem", *people, *(f"agent-{n}.pem" for n in NODES)}
    assert {stat.S_IMODE((ca / name).stat().st_mode) for name in secret} == {0o600}
    assert stat.S_IMODE(ca.stat().st_mode) == 0o700


@pytest.mark.parametrize("node", ["../up", "a b/%2F", "Zürich", "\x1b[2J\n", "塔" * 256, "*"])
def test_a_certificate_names_any_node_exactly(ca, node):
    before = set(ca.iterdir())
    assert "\x1b" not in succeed("certs", "issue", ca, "--agent", node)
    (path,) = set(ca.iterdir()) - before
    guard, certificate = Guard(ca / "controller.pem"), Identity(path).chain_pem
    assert guard.check(certificate, Access("agent", node)) == node
    with pytest.raises(Denied):
        guard.check(certificate, Access("agent", node[:-1]))


def test_certificates_are_revoked_by_holder_serial_or_age(ca):
    (old,) = states(ca, "noc")
    succeed("certs", "issue", ca, "--operator", "noc")
    (new,) = states(ca, "noc").keys() - {old}
    assert states(ca, "noc") == {old: "superseded", new: "valid"}
    assert "Revoked 1 " in succeed("certs", "revoke", ca, "--superseded")
    assert states(ca, "noc") == {old: "revoked", new: "valid"}
    succeed("certs", "revoke", ca, "--serial", new.upper())
    assert states(ca, "noc") == {old: "revoked", new: "revoked"}
    succeed("certs", "issue", ca, "--agent", "ap-1")
    assert "Revoked 2 " in succeed("certs", "revoke", ca, "--agent", "ap-1")
    assert list(states(ca, "ap-2").values()) == ["valid"]


def test_renewing_a_network_leaves_out_a_revoked_node_until_it_is_named(ca, tmp_path):
    (network := tmp_path / "network.yaml").write_text(NETWORK)
    succeed("certs", "issue", ca, "--agent", "ap-2", "--agent", "ap-3")
    newest = next(serial for serial, state in states(ca, "ap-3").items() if state == "valid")
    succeed("certs", "revoke", ca, "--serial", newest)  # Its older one still works.
    succeed("certs", "revoke", ca, "--agent", "ap-1", "--superseded")
    before = (ca / "agent-ap-1.pem").read_bytes()
    result = run("certs", "issue", ca, "--network", network)
    assert result.exit_code == 0 and "Issued 4 " in result.stdout
    assert result.stderr.count("is revoked") == 1 and "'ap-1' is revoked" in result.stderr
    assert list(states(ca, "ap-1").values()) == ["revoked"]
    assert (ca / "agent-ap-1.pem").read_bytes() == before

    result = run("certs", "issue", ca, "--network", network, "--agent", "ap-1")
    assert "Issued 5 " in result.stdout and "'ap-1' was revoked" in result.stderr
    result = run("certs", "issue", ca, "--network", network)
    assert "Issued 5 " in result.stdout and not result.stderr


def test_a_controller_is_revoked_by_any_of_its_names(ca):
    succeed("certs", "issue", ca, "--controller", "ctl.example.net", "--controller", "127.0.0.1")
    succeed("certs", "issue", ca, "--controller", "other.example.net")
    result = run("certs", "revoke", ca, "--controller", "127.0.0.1")
    assert "Revoked 2 " in result.stdout and "every agent and client" in result.stdout
    assert list(states(ca, "other.example.net").values()) == ["valid"]


def test_the_end_of_an_issuer_is_shown_and_bounds_what_is_issued(tmp_path):
    root = pki.root(end=30 * pki.DAY)
    ca = root.intermediate("ours").as_authority(tmp_path / "ca", root)
    end = root.certificate.not_valid_after_utc
    assert "issued nothing" in run("certs", "revoke", ca, "--superseded").stderr
    assert f"expires on {end:%Y-%m-%d}" in run("certs", "issue", ca, "--viewer", "eye").stderr
    result = run("certs", "list", ca, "--json")
    listed = json.loads(result.stdout)
    assert listed["authority"] == {"name": "ours", "expires": end.isoformat()}
    assert listed["certificates"][0]["expires"] == end.isoformat()
    assert "the authority expires" in result.stderr


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"start": pki.DAY}, "check the clock"),
        ({"end": -1}, "has expired"),
        ({"key": "Ed448"}, "is Ed448"),
    ],
)
def test_an_authority_whose_certificates_would_not_work_issues_none(tmp_path, terms, message):
    ca = pki.root(**terms).as_authority(tmp_path / "ca")
    result = run("certs", "issue", ca, "--viewer", "eye")
    assert result.exit_code == 2 and message in result.stderr
    assert contents(ca).keys() == {"ca.key", "ca.crt"}


def test_an_authority_that_lost_all_its_records_does_not_start_afresh(ca):
    (ca / "issued.crt").unlink()
    (ca / "revoked.crl").unlink()
    assert "issued.crt: cannot be read" in run("certs", "issue", ca, "--viewer", "new").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["issue"], "Give --controller"),
        (["issue", "--controller", "ctl:7700", "--agent", "a"], "with no port"),
        (["issue", "--agent", "a", "--viewer", ""], "not empty"),
        (["issue", "--agent", "a", "--days", "0"], "--days"),
        (["revoke"], "Give --agent"),
        (["revoke", "--agent", "ap-1", "--agent", "rely"], "did you mean 'relay'"),
        (["revoke", "--controller", "127.0.0.2"], "no certificate was issued to controller"),
        (["revoke", "--serial", "xyz"], "no certificate has"),
    ],
)
def test_bad_usage_changes_nothing(ca, arguments, message):
    before = contents(ca)
    result = run("certs", arguments[0], ca, *arguments[1:])
    assert result.exit_code == 2 and message in result.stderr
    assert contents(ca) == before


@pytest.mark.parametrize("name", ["ca.key", "ca.crt", "issued.crt", "revoked.crl"])
@pytest.mark.parametrize("harm", ["remove", "cut"])
def test_a_damaged_authority_is_never_replaced(ca, name, harm):
    if harm == "remove":
        (ca / name).unlink()
    else:
        (ca / name).write_bytes((ca / name).read_bytes()[:100])
    before = contents(ca)
    result = run("certs", "issue", ca, "--viewer", "new")
    assert result.exit_code == 2 and name in result.stderr
    assert contents(ca) == before


def test_a_bad_identity_file_is_named_before_any_dialling(ca, capsys):
    ours, other = (Identity(ca / name) for name in ("operator-noc.pem", "viewer-eye.pem"))
    (ca / "mixed").write_bytes(other.key + ours.chain_pem + ours.authorities_pem)
    (ca / "cut").write_bytes((ca / "operator-noc.pem").read_bytes()[:-50])
    (ca / "wide").write_text((ca / "operator-noc.pem").read_text(), "utf-16")
    for name, message in {
        "wide": "UTF-16",
        "missing": "cannot be read",
        "ca.crt": "must hold a private key",
        "mixed": "does not match",
        "cut": "cut short",
    }.items():
        flags = ["--controller", "127.0.0.1:0", "--tls", str(ca / name)]
        result = run("status", *flags)
        assert result.exit_code == 2 and name in result.stderr and message in result.stderr
        assert agent_main(["--node", "ap-1", "--state", str(ca / "state"), *flags]) == 2
        assert message in capsys.readouterr().err


def test_the_controller_starts_only_with_its_own_files(ca, tmp_path):
    with pytest.raises(InputError, match="names agent 'ap-1', and not a controller"):
        Guard(ca / "agent-ap-1.pem")
    other = make_authority(tmp_path / "other")
    shutil.copy(ca / "revoked.crl", other)
    with pytest.raises(InputError, match=r"revoked\.crl: is not from an authority"):
        Guard(other / "controller.pem")
    (other / "revoked.crl").unlink()
    with pytest.raises(InputError, match=r"revoked\.crl: is missing"):
        Guard(other / "controller.pem")


@pytest.mark.system
def test_openssl_agrees_on_purposes_and_revocations(ca):
    def verifies(name, purpose):
        checks = ["-x509_strict", "-crl_check", "-CRLfile", "revoked.crl", "-CAfile", "ca.crt"]
        command = [tool("openssl"), "verify", *checks, "-purpose", purpose, name]
        return subprocess.run(command, cwd=ca, capture_output=True).returncode == 0

    succeed("certs", "revoke", ca, "--agent", "ap-2")
    assert verifies("controller.pem", "sslserver") and verifies("agent-ap-1.pem", "sslclient")
    assert not verifies("agent-ap-1.pem", "sslserver")
    assert not verifies("agent-ap-2.pem", "sslclient")
