"""`slotwheel certs`, and what becomes of files that are not what they should be."""

import json
import shlex
import shutil
import stat
import subprocess
from datetime import timedelta

import pytest

from slotwheel import InputError
from slotwheel.service import Access, Denied, Guard
from slotwheel_agent.main import main as agent_main
from slotwheel_agent.tls import read_identity
from tests.support.files import run
from tests.support.ops import examples, issue_shifted, make_authority, succeed, tool
from tests.support.service import NETWORK, NODES


def states(ca, name):
    listed = json.loads(succeed("certs", "list", ca, "--json"))["certificates"]
    return {each["serial"]: each["state"] for each in listed if each["name"] == name}


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def test_the_manuals_command_makes_an_authority_and_private_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "network.yaml").write_text(NETWORK)
    (command,) = (text for text in examples("deployment.md", "sh") if "certs issue" in text)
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
    guard, certificate = Guard(ca / "controller.pem"), read_identity(path).certificate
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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["issue"], "Give --controller"),
        (["issue", "--controller", "ctl:7700", "--agent", "a"], "with no port"),
        (["issue", "--agent", "a", "--viewer", ""], "not empty"),
        (["issue", "--agent", "a", "--days", "0"], "--days"),
        (["revoke"], "Give --agent"),
        (["revoke", "--agent", "ap-1", "--agent", "rely"], "did you mean 'relay'"),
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
    ours, other = (read_identity(ca / name) for name in ("operator-noc.pem", "viewer-eye.pem"))
    (ca / "mixed").write_bytes(other.key + ours.certificate + ours.authorities)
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


def test_the_controller_starts_only_with_its_own_valid_files(ca, tmp_path):
    with pytest.raises(InputError, match="names agent 'ap-1', and not a controller"):
        Guard(ca / "agent-ap-1.pem")
    other = make_authority(tmp_path / "other")
    shutil.copy(ca / "revoked.crl", other)
    with pytest.raises(InputError, match=r"revoked\.crl: is not from an authority"):
        Guard(other / "controller.pem")
    (other / "revoked.crl").unlink()
    with pytest.raises(InputError, match=r"revoked\.crl: is missing"):
        Guard(other / "controller.pem")
    with pytest.raises(InputError, match="expired on"):
        Guard(issue_shifted(ca, "controller", "old", timedelta(days=-2)))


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
