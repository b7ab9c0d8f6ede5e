from tests.support.postgres import postgres, state  # noqa: F401
