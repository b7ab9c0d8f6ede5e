"""Certificates from elsewhere: intermediates, each kind of key, and those of release 0.1.0."""

import shutil
from pathlib import Path

import grpc
import pytest

from slotwheel import InputError, SlotwheelError
from slotwheel.service import Access, Denied, Guard, Tls
from slotwheel_agent.main import main as agent_main
from slotwheel_agent.transport import CHANNEL_OPTIONS
from tests.support import pki
from tests.support.files import run
from tests.support.ops import succeed
from tests.support.pki import controller_files
from tests.support.service import eventually
from tests.support.tls import browser, call, get, in_sync, secured


@pytest.mark.parametrize("has_list", [False, True])
async def test_each_end_shows_its_intermediates_to_one_that_knows_only_the_root(tmp_path, has_list):
    root = pki.root()
    servers, upper = root.intermediate("servers"), root.intermediate("upper")
    lower = upper.intermediate("lower")
    ca = controller_files(tmp_path / "ca", root, servers.controller(), servers)
    lower.holder("agent", "ap-1").write(ca / "agent-ap-1.pem", root, upper, lower)
    eye = lower.holder("viewer", "eye").write(
        (ca if has_list else tmp_path) / "eye.pem", lower, upper, root
    )
    async with secured(ca, ["ap-1"]) as server, browser(ca, eye) as session:
        await eventually(lambda: in_sync(server, "ap-1"))
        await call(server, eye)
        assert (await get(session, server.url))[0] == 200

        (ca / "revoked.crl").write_bytes(root.revoking(upper))
        assert (await get(session, server.url))[0] == 403
        with pytest.raises(SlotwheelError, match="authority 'upper' of viewer 'eye' is revoked"):
            await call(server, eye)


async def test_an_intermediate_may_be_the_only_authority(tmp_path):
    middle = pki.root().intermediate()
    ca = controller_files(tmp_path / "ca", middle, revoked=middle.revoking(middle.controller()))
    async with secured(ca) as server:
        await call(server, middle.holder("viewer", "eye").write(ca / "eye.pem", middle))


def test_only_an_authoritys_signature_links_a_chain(tmp_path):
    root = pki.root()
    guard = Guard(controller_files(tmp_path / "ca", root) / "controller.pem")
    viewer, real = root.holder("viewer", "eye"), root.intermediate()
    namesake = pki.root().intermediate()
    for signer, shown in ((viewer, viewer), (namesake, real), (namesake, namesake)):
        with pytest.raises(Denied, match="not from an authority trusted here"):
            guard.check(signer.holder("operator", "noc").pem + shown.pem, Access("operate"))


@pytest.mark.parametrize("key", ["P-521", "Ed25519", "RSA"])
async def test_certs_issues_and_revokes_under_an_intermediate_from_elsewhere(tmp_path, key):
    root = pki.root()
    ca = root.intermediate(key=key).as_authority(tmp_path / "ca", root)
    succeed("certs", "issue", ca, "--controller", "127.0.0.1", "--viewer", "eye")
    async with secured(ca) as server:
        await call(server, ca / "viewer-eye.pem")
        await call(server, root.holder("viewer", "far").write(tmp_path / "far.pem", root))
        succeed("certs", "revoke", ca, "--viewer", "eye")
        with pytest.raises(SlotwheelError, match="viewer 'eye' is revoked"):
            await call(server, ca / "viewer-eye.pem")


@pytest.mark.parametrize("key", ["P-384", "RSA"])
async def test_holders_may_have_other_keys(tmp_path, key):
    root = pki.root()
    ca = controller_files(tmp_path / "ca", root, root.controller(key=key))
    async with secured(ca) as server:
        await call(server, root.holder("viewer", "eye", key=key).write(ca / "eye.pem", root))


@pytest.mark.parametrize(
    ("holders", "authoritys", "message"),
    [
        *(
            (key, "P-256", f"its key is {key}")
            for key in ("Ed25519", "Ed448", "P-521", "secp256k1")
        ),
        *(("P-256", key, f"authority 'root' is {key}") for key in ("Ed448", "secp256k1")),
        ("1024-bit RSA", "P-256", "its RSA key has fewer than 2048 bits"),
        ("P-256", "1024-bit RSA", "an authority's RSA key has fewer than 2048 bits"),
    ],
)
def test_a_key_that_cannot_work_is_refused_by_name(tmp_path, capsys, holders, authoritys, message):
    root = pki.root(key=authoritys)
    path = controller_files(tmp_path / "ca", root, root.controller(key=holders)) / "controller.pem"
    with pytest.raises(InputError, match=message):
        Guard(path)
    flags = ["--controller", "127.0.0.1:0", "--tls", str(path)]
    result = run("status", *flags)
    assert result.exit_code == 2 and message in result.stderr
    assert agent_main(["--node", "ap-1", "--state", str(tmp_path), *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("key", ["Ed25519", "P-521"])
async def test_grpc_still_cannot_use_the_keys_that_we_refuse(tmp_path, key):
    """If this fails, a newer gRPC can, and the refusal should go."""
    root = pki.root()
    own = root.holder("viewer", "eye", key=key)
    credentials = grpc.ssl_channel_credentials(root.pem, own.key_pem, own.pem)
    async with (
        secured(controller_files(tmp_path / "ca", root)) as server,
        grpc.aio.secure_channel(server.address, credentials, CHANNEL_OPTIONS) as channel,
    ):
        with pytest.raises(grpc.aio.AioRpcError, match="NO_COMMON_SIGNATURE_ALGORITHMS"):
            await channel.unary_unary("/grpc.health.v1.Health/Check")(b"")


def test_an_odd_authority_that_issued_nothing_of_ours_is_no_error(tmp_path):
    root = pki.root()
    own = root.holder("viewer", "eye").write(tmp_path / "eye.pem", root, pki.root("x", key="Ed448"))
    assert len(Tls(own).identity().authorities) == 2


async def test_what_release_0_1_0_issued_and_revoked_still_holds(tmp_path, caplog):
    ca = shutil.copytree(Path(__file__).with_name("issued-by-0.1.0"), tmp_path / "ca")
    async with secured(ca, ["ap-1", "ap-2"]) as server:
        await eventually(lambda: in_sync(server, "ap-1") and "'ap-2' is revoked" in caplog.text)
        await call(server, ca / "operator-noc.pem")
        succeed("certs", "issue", ca, "--viewer", "eye")
        succeed("certs", "revoke", ca, "--operator", "noc")
        await call(server, ca / "viewer-eye.pem")
        assert server.guard.files_are_good() and not in_sync(server, "ap-2")
    assert "tls_warning" not in caplog.text
