"""Opens the ledger's SQLite file: checks its format, locks it for one writer, and runs transactions on it."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from filelock import FileLock, Timeout
from sqlalchemy import ClauseElement, Connection, StaticPool, create_engine
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import DBAPIError

from migrate.ledger import schema, upgrade
from migrate.model.errors import LedgerError

_START_AGAIN = "Move it away and run again: a new ledger adopts what is already in UniBee."


@cache
def _sql(statement: ClauseElement, names: tuple[str, ...]) -> str:
    return str(statement.compile(dialect=sqlite.dialect(paramstyle="named"), column_keys=names))


class LedgerDatabase:
    def __init__(self, path: Path, *, write: bool) -> None:
        self.path, self._write = path, write
        self._lock = threading.RLock()
        self._depth = 0
        with ExitStack() as stack, self._explained():
            if write:
                self._lock_file(stack)
            self._driver = self._connect()
            stack.callback(self._driver.close)
            self._upgrade(stack)
            engine = create_engine("sqlite://", creator=lambda: self._driver, poolclass=StaticPool)
            stack.callback(engine.dispose)
            self._connection = stack.enter_context(engine.connect())
            self._check_format()
            if write:
                self._connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                # Survives a killed process. After a power cut the last entries may be gone, as with a lost ledger.
                self._connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
                stack.callback(self._leave_wal_mode)
            self._resources = stack.pop_all()

    def close(self) -> None:
        with self._lock:
            self._resources.close()

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Commits when the outermost one ends. One thread has it at a time."""
        with self._lock, self._explained():
            self._depth += 1
            try:
                yield self._connection
                if self._depth == 1:
                    self._connection.commit()
                    self._driver.commit()
            except BaseException:
                if self._depth == 1:
                    with suppress(DBAPIError, sqlite3.Error):
                        self._connection.rollback()
                        self._driver.rollback()
                raise
            finally:
                self._depth -= 1

    def change(self, statement: ClauseElement, values: dict[str, Any]) -> int:
        """Runs one of the few statements that surround every call to UniBee, and returns the id of an inserted row."""
        # Compiled once and handed to the driver: through SQLAlchemy's execute, an import takes 16% more CPU time.
        with self.transaction():
            return self._driver.execute(_sql(statement, tuple(values)), values).lastrowid or 0

    def check_whole(self) -> None:
        with self.transaction() as db:
            if db.exec_driver_sql("PRAGMA quick_check(1)").scalar() != "ok":
                raise LedgerError(f"The ledger {self.path} is damaged. {_START_AGAIN}")

    def _lock_file(self, stack: ExitStack) -> None:
        """The operating system holds the lock, so a killed process leaves none behind."""
        real = self.path.resolve()
        if real.exists() and not real.stat().st_mode & 0o200:
            raise LedgerError(
                f"The ledger {self.path} is read-only. Make it writable, or choose another with --ledger."
            )
        os.close(os.open(real, os.O_CREAT | os.O_RDWR, 0o600))
        try:
            stack.enter_context(FileLock(f"{real}.lock", timeout=0, mode=0o600, thread_local=False))
        except Timeout:
            raise LedgerError(f"Another migrate command is writing to {self.path}. Wait for it to finish.") from None

    def _connect(self) -> sqlite3.Connection:
        uri = f"file:{quote(str(self.path))}?mode={'rw' if self._write else 'ro'}"
        return sqlite3.connect(uri, uri=True, check_same_thread=False, timeout=30)

    def _upgrade(self, stack: ExitStack) -> None:
        """Bring an older ledger to the present format: in place for a writer, and in a copy for a reader."""
        owner, version = (
            self._driver.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
        )
        if owner != schema.APPLICATION_ID or not upgrade.can_upgrade(version):
            return
        if self._write:
            upgrade.upgrade(self._driver, version)
        else:
            self._driver = upgrade.upgraded_copy(self._driver, version)
            stack.callback(self._driver.close)

    def _check_format(self) -> None:
        sql = self._connection.exec_driver_sql
        owner, version = sql("PRAGMA application_id").scalar(), sql("PRAGMA user_version").scalar()
        if not sql("SELECT count(*) FROM sqlite_master").scalar():
            if not self._write:
                raise LedgerError(f"The ledger {self.path} is empty: no run has written to it.")
            self.path.chmod(0o600)
            sql("BEGIN")
            schema.schema.create_all(self._connection)
            sql(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            sql(f"PRAGMA user_version = {schema.FORMAT}")
        elif owner != schema.APPLICATION_ID:
            raise LedgerError(f"{self.path} is a database, but not a ledger. Choose another file with --ledger.")
        elif version != schema.FORMAT:
            raise LedgerError(
                f"The ledger {self.path} is in format {version}, from a newer unibee-migrate. Upgrade to open it."
            )
        self._connection.commit()

    def _leave_wal_mode(self) -> None:
        """Merges the write-ahead log, so that one file holds everything. It fails while another command reads."""
        with suppress(DBAPIError):
            self._connection.rollback()
            self._connection.exec_driver_sql("PRAGMA busy_timeout = 0")
            self._connection.exec_driver_sql("PRAGMA journal_mode = DELETE")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            raise LedgerError(self._explain(str(error.orig))) from None
        except sqlite3.Error as error:
            raise LedgerError(self._explain(str(error))) from None
        except OSError as error:
            if self._depth or hasattr(self, "_resources"):
                raise
            raise LedgerError(self._explain(error.strerror or str(error))) from None

    def _explain(self, cause: str) -> str:
        if "malformed" in cause or "not a database" in cause:
            return f"The ledger {self.path} is damaged, or is not a ledger ({cause}). {_START_AGAIN}"
        if "full" in cause or "No space" in cause or "disk I/O" in cause:
            advice = "Nothing unrecorded was sent: free some disk space and run again."
            return f"The ledger {self.path} cannot be written ({cause}). {advice}"
        advice = "Check its folder and permissions, or choose another with --ledger."
        return f"The ledger {self.path} cannot be used ({cause}). {advice}"
