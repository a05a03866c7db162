"""DC optimal power flow and economic dispatch, as shared resources."""
