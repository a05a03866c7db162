"""Tokens, passwords, credentials files and TLS, against servers that demand them."""

import base64
import json
import os
import shutil
import ssl
import sys
import threading

import pytest

from asyncfdgm.base.errors import InputError, RunError
from asyncfdgm.remote.access import Access
from asyncfdgm.remote.local import processes
from asyncfdgm.run.storage.results import summarise
from tests.remote.rig import assert_same_iterates, certify, eventually, finished

needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")


async def connects(rig, **access):
    """A lone worker gets as far as missing its coordinator, or raises what stops it."""
    with pytest.raises(RunError, match="No coordinator"):
        await rig.worker("ab", patience=0.05, **access)
    return True


def once(path, text):
    """A file that can be read only once, as the shell's <(...) gives."""
    os.mkfifo(path)
    threading.Thread(target=path.write_text, args=[text], daemon=True).start()
    return path


def limit_account(rig, monkeypatch, limits):
    users = "users: [{user: u, password: p}]"
    rig.start_server(f"accounts {{ A {{ {users}, limits {{ {limits} }} }} }}")
    monkeypatch.setenv("NATS_USER", "u")
    monkeypatch.setenv("NATS_PASSWORD", "p")


async def test_pieces_fit_the_max_payload_of_the_account(rig, monkeypatch, caplog):
    limit_account(rig, monkeypatch, "max_payload: 1024")
    rig.settings = {"rounds": 3}
    assert_same_iterates((await rig.run(["abcde", "f"])).result, await rig.emulate())
    assert "payload" not in rig.server.output() and "lost the NATS" not in caplog.text


@pytest.mark.parametrize("limit", ["max_payload: 500", "max_subscriptions: 1"])
async def test_limit_that_allows_no_run_is_named_without_trying_again(rig, monkeypatch, limit):
    limit_account(rig, monkeypatch, limit)
    proxy = rig.proxy()
    for process in (rig.coordinator(server=proxy.url), rig.worker("ab", server=proxy.url)):
        with pytest.raises(InputError, match=limit.partition(":")[0]):
            await process
    assert proxy.accepted == 2


@pytest.mark.parametrize("of", ["server", "account"])
async def test_full_server_is_named(rig, monkeypatch, caplog, of):
    monkeypatch.setattr("asyncfdgm.remote.connection.GREETING_SECONDS", (0.3, 0.3))
    if of == "server":
        rig.start_server("max_connections: 1")
    else:
        limit_account(rig, monkeypatch, "max_connections: 1")
    rig.worker("ab", timeout=0.5)
    await eventually(lambda: "waiting for the coordinator" in caplog.text)
    with pytest.raises(RunError, match=r"turned this process away.*max_connections"):
        await rig.coordinator(timeout=0.3)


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
    with pytest.raises(InputError, match="blank is empty"):
        await connects(rig, token_file=once(rig.folder / "blank", "\n"))
    monkeypatch.setenv("NATS_TOKEN", "right-secret")
    assert "secret" not in json.dumps(summarise((await rig.run()).result))


async def test_token_file_outranks_the_environment_and_is_read_once(rig, monkeypatch):
    rig.start_server("authorization { token: right-secret }")
    for name in ("NATS_USER", "NATS_PASSWORD", "NATS_TOKEN"):
        monkeypatch.setenv(name, "other")
    proxy = rig.proxy()
    rig.settings, rig.after_round[2] = {"rounds": 4}, proxy.cut
    rig.worker("abcdef", server=proxy.url, token_file=once(rig.folder / "token", "right-secret"))
    assert (await rig.coordinator(token="right-secret")).result.rounds == 4
    assert proxy.accepted == 2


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
    piped = once(rig.folder / "piped", file.read_text().replace("\n", "\r\n").strip())
    assert await connects(rig, credentials=piped)
    with pytest.raises(InputError, match="refused the credentials"):
        await connects(rig)
    file.write_text(file.read_text().replace(user.seed.decode(), "damaged"))
    with pytest.raises(InputError, match="creds"):
        await connects(rig, credentials=file)
    with pytest.raises(InputError, match="creds"):
        await connects(rig, credentials=rig.path)


@needs_openssl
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
    with pytest.raises(InputError, match=r"TLS.*--tls-cert"):
        await rig.worker("ab", tls_ca=cert)
    rig.access |= {"tls_ca": cert, "tls_cert": cert, "tls_key": key}
    assert (await rig.run()).result.rounds == 20
    assert "eof_received" not in caplog.text


@needs_openssl
@pytest.mark.parametrize("by", ["the server", "a proxy"])
async def test_tls_that_begins_before_the_greeting(rig, monkeypatch, by):
    monkeypatch.setattr("asyncfdgm.remote.connection.GREETING_SECONDS", (0.5, 0.5))
    cert, key = certify(rig.folder)
    if by == "the server":
        try:
            rig.start_server(
                f'tls {{cert_file: "{cert}", key_file: "{key}", handshake_first: true}}'
            )
        except RunError:
            pytest.skip("needs nats-server 2.10.4")
    else:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(cert, key)
        rig.url = await rig.behind_tls(context)
    rig.settings, rig.access["tls_ca"] = {"rounds": 2}, cert
    untrusting = rig.worker("ab", tls_ca=None)
    assert (await rig.run(["abcdef"])).result.rounds == 2
    with pytest.raises(InputError, match="--tls-ca"):
        await untrusting


async def test_server_that_is_slow_to_greet_is_not_taken_to_want_tls(rig, monkeypatch):
    monkeypatch.setattr("asyncfdgm.remote.connection.GREETING_SECONDS", (0.5, 0.5))
    proxy = rig.proxy()
    connecting = rig.spawn(connects(rig, server=proxy.url))
    proxy.rates["down"] = 100
    await eventually(lambda: proxy.accepted > 1)
    proxy.rates = {}
    assert await connecting


@needs_openssl
@pytest.mark.parametrize("usage", [False, True])
async def test_authority_that_python_3_13_refuses_is_explained(rig, monkeypatch, usage):
    def strict(*arguments, usual=ssl.create_default_context, **options):
        context = usual(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    ca, ca_key = certify(rig.folder, "ca", *["-addext", "keyUsage=keyCertSign"] * usage)
    leaf = ["-CA", ca, "-CAkey", ca_key, "-addext", "basicConstraints=CA:FALSE"]
    cert, key = certify(rig.folder, "server", *leaf)
    rig.start_server(f'tls {{cert_file: "{cert}", key_file: "{key}"}}')
    if usage:
        assert await connects(rig, tls_ca=ca)
    else:
        with pytest.raises(InputError, match=r"3\.13.*key usage.*keyUsage=keyCertSign"):
            await connects(rig, tls_ca=ca)
        # One that signs itself, as in the manual, is not checked in this way.
        rig.kill_server()
        rig.start_server(f'tls {{cert_file: "{ca}", key_file: "{ca_key}"}}')
        assert await connects(rig, tls_ca=ca)


def test_server_is_found_on_path_or_where_debian_puts_it_or_else_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(processes, "SYSTEM_FOLDER", str(tmp_path / "sbin"))
    with pytest.raises(InputError, match=r"nats\.io.*apt install.*conda-forge"):
        processes.server_program()
    for folder in (tmp_path / "sbin", tmp_path / "bin"):
        folder.mkdir()
        (folder / "nats-server").touch(0o755)
        assert processes.server_program() == str(folder / "nats-server")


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
