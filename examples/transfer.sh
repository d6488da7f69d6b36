#!/bin/bash
# Move money from an account on "orders" to the same account on "billing", with psql.
#
#   transfer.sh exec|branch ACCOUNT AMOUNT
#
# $ORDERS_URL leads to the last resource.  The style "branch" also needs $BILLING_URL.
# Each database has a table account (id, balance).
set -uo pipefail

if (($# != 3)) || [[ $1 != exec && $1 != branch ]]; then
	echo "usage: $0 exec|branch ACCOUNT AMOUNT" >&2
	exit 2
fi
style=$1 account=$2 amount=$3

# Without ON_ERROR_STOP, psql would go on to a COMMIT that rolls back, and exit with 0.
sql() {
	PGCONNECT_TIMEOUT=5 psql -XqAt -v ON_ERROR_STOP=1 -v account="$account" -v amount="$amount" "$@"
}

# One connection.  The server reaches billing, and an ordinary COMMIT covers both.
# \gset fails unless there is exactly one row.
with_exec() {
	sql -d "$ORDERS_URL" <<-'END'
		BEGIN;
		UPDATE account SET balance = balance - :'amount' WHERE id = :'account' RETURNING id \gset
		SELECT n FROM llr.exec('billing', 'UPDATE account SET balance = balance + $1 WHERE id = $2',
			:'amount', :'account') AS n WHERE n = 1 \gset
		SELECT llr.gid();
		COMMIT;
	END
}

# Two connections.  A second psql prepares billing, and the commit on orders decides.
with_branch() {
	local prepare

	prepare=$(
		cat <<-'END'
			BEGIN;
			UPDATE account SET balance = balance + :'amount' WHERE id = :'account' RETURNING id \gset
			\set QUIET off
			PREPARE TRANSACTION :'branch';
		END
	)
	PREPARE=$prepare sql -d "$ORDERS_URL" <<-'END'
		BEGIN;
		UPDATE account SET balance = balance - :'amount' WHERE id = :'account' RETURNING id \gset
		SELECT llr.branch('billing') \gset
		\set vote `printenv PREPARE | psql -Xq -v ON_ERROR_STOP=1 -v account=:'account' -v amount=:'amount' -v branch=:'branch' -d "$BILLING_URL"`
		SELECT :'branch' AS branch WHERE :'vote' = 'PREPARE TRANSACTION' \gset
		SELECT :'branch';
		SELECT llr.commit() \gset
	END
}

# Ask on a new connection, for a few seconds.
ask_outcome() {
	local outcome

	for _ in {1..10}; do
		if outcome=$(sql -d "$ORDERS_URL" -v gid="$1" <<<"SELECT llr.outcome(:'gid')") &&
			[[ $outcome != 'in progress' ]]; then
			echo "$outcome"
			return
		fi
		sleep 0.2
	done
	echo unknown
}

transfer() {
	if [[ $style == exec ]]; then with_exec; else with_branch; fi
}

# Each style prints an id just before it commits.  With no id, no commit was sent.
if gid=$(transfer); then
	outcome=committed
elif [[ -z $gid ]]; then
	outcome='rolled back'
else
	outcome=$(ask_outcome "$gid")
fi

# If this fails, the outcome stands and the resolver finishes the branch.
if [[ $style == branch && -n $gid ]]; then
	case $outcome in
		committed) sql -d "$BILLING_URL" -v branch="$gid" <<<"COMMIT PREPARED :'branch'" ;;
		'rolled back') sql -d "$BILLING_URL" -v branch="$gid" <<<"ROLLBACK PREPARED :'branch'" ;;
	esac
fi

case $outcome in
	committed) echo committed ;;
	'rolled back') echo 'rolled back' && exit 1 ;;
	*) echo "unknown; ask later with: llr outcome $gid" && exit 3 ;;
esac
