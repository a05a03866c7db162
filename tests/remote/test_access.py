"""Tokens, passwords, credentials files and TLS, against servers that demand them."""

import base64
import json
import os
import shutil
import sys

import pytest

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.connection import Connection
from asyncfdgm.run.storage.results import summarise
from tests.remote.rig import certify, finished


async def connects(rig, **files):
    connection = Connection(Access(rig.url, "default", 5, 5, **files), (), print)
    await connection.open(30)
    up = connection.up
    await connection.close()
    return up


async def test_wrong_token_is_refused_and_not_repeated(rig):
    rig.start_server("authorization { token: right-secret }")
    worker = rig.process("node", "--nodes", "a", "-vv", NATS_TOKEN="wrong-secret")
    status, output, errors = await finished(worker)
    assert status == 2
    assert "refused the credentials" in errors
    assert "secret" not in output + errors


async def test_token_comes_from_the_environment_or_a_file(rig, monkeypatch):
    rig.start_server("authorization { token: right-secret }")
    with pytest.raises(InputError, match="refused the credentials"):
        await connects(rig)
    (file := rig.folder / "token").write_text("right-secret\r\n")
    assert await connects(rig, token_file=file)
    monkeypatch.setenv("NATS_TOKEN", "right-secret")
    assert "secret" not in json.dumps(summarise((await rig.run()).result))


async def test_user_without_the_runs_subjects_is_told_which_to_allow(rig, monkeypatch):
    allowed = '{publish: "asyncfdgm.mine.>", subscribe: "asyncfdgm.mine.>"}'
    rig.start_server(
        f"authorization {{ users: [{{user: u, password: p, permissions: {allowed}}}] }}"
    )
    monkeypatch.setenv("NATS_USER", "u")
    monkeypatch.setenv("NATS_PASSWORD", "p")
    with pytest.raises(InputError, match=r"asyncfdgm\.default\.>"):
        await rig.worker("ab")
    rig.access["run"] = "mine"
    assert (await rig.run()).result.rounds == 20


async def test_credentials_file_opens_a_server_run_by_an_operator(rig):
    import nkeys

    def keys(prefix):
        return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))

    def token(issuer, subject, kind, **claims):
        def part(data):
            return base64.urlsafe_b64encode(data).decode().rstrip("=")

        ends = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
        body = ends | {"nats": {"type": kind, "version": 2, **claims}}
        header = {"typ": "JWT", "alg": "ed25519-nkey"}
        signed = ".".join(part(json.dumps(each).encode()) for each in (header, body))
        return f"{signed}.{part(issuer.sign(signed.encode()))}"

    operator, account = keys(nkeys.PREFIX_BYTE_OPERATOR), keys(nkeys.PREFIX_BYTE_ACCOUNT)
    user, free = keys(nkeys.PREFIX_BYTE_USER), {"subs": -1, "data": -1, "payload": -1}
    admitted = token(operator, account, "account", limits=free | {"conn": -1})
    rig.start_server(
        f'operator: "{token(operator, operator, "operator")}"\nresolver: MEMORY\n'
        f'resolver_preload: {{ {account.public_key.decode()}: "{admitted}" }}'
    )
    (file := rig.folder / "user.creds").write_text(
        f"-----BEGIN NATS USER JWT-----\n{token(account, user, 'user', **free)}\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n"
    )
    assert await connects(rig, credentials=file)
    with pytest.raises(InputError, match="refused the credentials"):
        await connects(rig)
    file.write_text(file.read_text().replace(user.seed.decode(), "damaged"))
    with pytest.raises(InputError, match="creds"):
        await connects(rig, credentials=file)
    with pytest.raises(InputError, match="creds"):
        await connects(rig, credentials=rig.path)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
async def test_tls_checks_both_ends_and_never_falls_back_to_plain_text(rig, caplog):
    cert, key = certify(rig.folder)
    rig.start_server()
    with pytest.raises(InputError, match="TLS"):
        await connects(rig, tls_ca=cert)
    rig.kill_server()
    rig.start_server(
        f'tls {{cert_file: "{cert}", key_file: "{key}", ca_file: "{cert}", verify: true}}'
    )
    with pytest.raises(InputError, match=r"TLS.*certificate"):
        await connects(rig)
    with pytest.raises(InputError, match="Cannot set up TLS"):
        await connects(rig, tls_ca=rig.path)
    with pytest.raises((InputError, RunError), match="TLS"):
        await rig.worker("ab", tls_ca=cert, timeout=0.2)
    rig.access |= {"tls_ca": cert, "tls_cert": cert, "tls_key": key}
    assert (await rig.run()).result.rounds == 20
    assert "eof_received" not in caplog.text


@pytest.mark.parametrize(
    "url", ["nats://me:hunter2@127.0.0.1", "hunter2@127.0.0.1", "nats://me:hunter2", "hunter2://x"]
)
def test_url_with_a_secret_is_refused_without_repeating_it(url):
    with pytest.raises(InputError, match="--server") as refusal:
        Access(url, "default", 5, 5)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("name", ["", "a.b", "*", ">", "a b", "a\n"])
def test_run_name_cannot_be_subject_syntax(name):
    with pytest.raises(InputError, match="--run"):
        Access("nats://127.0.0.1:4222", name, 5, 5)


async def test_missing_extra_gives_the_install_command(rig, monkeypatch):
    monkeypatch.setitem(sys.modules, "nats", None)
    with pytest.raises(InputError, match=r'pip install "\.\[nats\]"'):
        rig.coordinator()
