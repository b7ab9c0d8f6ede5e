"""A PostgreSQL server of the tests' own, from Debian's package, on a loopback port."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from slotwheel.service.store import Store
from slotwheel.service.store.places import open_database, place_of

PASSWORD = "s3cret-w0rd"


def programs():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda p: int(p.parent.name))
    return found[-1] if found else pytest.skip("postgresql is not installed; .ci/run installs it")


class PostgresServer:
    """`admin` may do anything through a private socket. Others need a password."""

    def __init__(self, *, fsync=False):
        """Only a loss of power would miss `fsync`, and each new database waits seconds for it."""
        self._fsync = "on" if fsync else "off"
        self._programs = programs()
        # PostgreSQL refuses to run as root, and its user could not enter pytest's directories.
        self._user = "postgres" if os.geteuid() == 0 else None
        self._numbers = itertools.count()
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def __enter__(self):
        self.home = Path(tempfile.mkdtemp(prefix="slotwheel-pg-"))
        if self._user:
            shutil.chown(self.home, self._user)
        self.data = self.home / "data"
        rules = ("--auth-local=trust", "--auth-host=scram-sha-256")
        self._run("initdb", "--no-sync", "-U", "admin", "-E", "UTF8", "--locale=C", *rules)
        self.start()
        self.sql(f"CREATE ROLE noc LOGIN PASSWORD '{PASSWORD}'")
        return self

    def __exit__(self, *_):
        if (self.data / "postmaster.pid").exists():
            self.stop("immediate")
        shutil.rmtree(self.home)

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k {self.home} -c fsync={self._fsync}"
        self._run("pg_ctl", "start", "--wait", "-t", "200", "-l", self.home / "log", "-o", options)

    def stop(self, mode="fast"):
        """`immediate` is a crash."""
        self._run("pg_ctl", "stop", "--wait", "-m", mode)

    def new_database(self, options=""):
        """Its URL, for a user who owns it and has no other rights."""
        name = f"db{next(self._numbers)}"
        self.sql(f"CREATE DATABASE {name} OWNER noc {options}")
        return f"postgresql://noc:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def sql(self, statement, url="/postgres"):
        """Run it as `admin` in the database of `url`, and return any rows."""
        import psycopg

        where = {"host": str(self.home), "port": self.port, "dbname": url.rpartition("/")[2]}
        with psycopg.connect(user="admin", autocommit=True, **where) as db:
            cursor = db.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def holder(self, url):
        """The process of the session that holds the lock."""
        query = "SELECT pid FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE granted"
        query += " AND locktype = 'advisory' AND datname = current_database()"
        ((pid,),) = self.sql(query, url)
        return pid

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", self.data, *arguments]
        # With `user=`, Python would fork a process that runs gRPC.
        as_user = ["setpriv", f"--reuid={self._user}", f"--regid={self._user}", "--init-groups"]
        command = [*as_user, *command] if self._user else command
        done = subprocess.run(command, cwd=self.home, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def held(state):
    """The store, once the server has seen its last holder go."""
    with closing(open_database(place_of(state))) as database:
        while not database.try_to_hold():
            time.sleep(0.01)
        yield Store(database)


@pytest.fixture(scope="session")
def postgres():
    with PostgresServer() as server:
        yield server


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.system)])
def state(request, tmp_path):
    """An empty `--state` of each kind."""
    if request.param == "sqlite":
        return tmp_path / "state"
    return request.getfixturevalue("postgres").new_database()
