# What docs/clients.md says of each driver: its parameters, and its own idea of the transaction.
# Needs: java node python
use strict;
use warnings;

use Llr::Clients qw(java node python require_drivers url);
use Llr::Command qw(run_program);
use Llr::Test    qw(:all);
use Test::More;

require_drivers(qw(jdbc pg psycopg));

my $alpha = Llr::Server->launch('alpha');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $alpha ], relayed => ['orders']);

local $ENV{ORDERS_URL} = url($nodes, 'orders');

sub prints
{
	my ($driver, $command, $expected) = @_;
	my $result = run_program(@$command);

	is_deeply([ split /\n/, $result->{stdout} . $result->{stderr} ],
		[ split /\n/, $expected ], $driver);
	return;
}

prints('psycopg', [ python('t/drivers/probe.py') ], <<~'END');
	strings: (7,2024-02-29,)
	typed: (19.90,2024-02-29,"\\x00ff","{1,2}")
	number and string: 42P18
	number and null: 42P18
	number and cast string: (7,2024-02-29,)
	llr.commit twice: IDLE
	commit after an error: None
	llr.commit after an error: 25P02
	vote after an error: ROLLBACK
	END

prints('pg', [ node('t/drivers/probe.js') ], <<~'END');
	untyped: (7,it's,,"{1,2}")
	literal and parameter: 42P18
	some cast: 42P18
	buffer: 22021
	buffer that is text: ("\\x41")
	all cast: ("\\x00ff",7)
	commit after an error: ROLLBACK
	llr.commit after an error: 25P02
	vote after an error: ROLLBACK
	END

prints('JDBC', [ java('t/drivers/Probe.java') ], <<~'END');
	typed: (7,it's,19.90,2024-02-29,"\\x00ff")
	number and null: 42P18
	number and timestamp: 42P18
	cast: (7,"2024-02-29 12:00:00",)
	llr.commit: 1
	llr.commit with a fetch size of 1: 1
	llr.commit with a fetch size of 50: 1
	llr.commit with autosave: 1
	llr.commit with cleanupSavepoints: 1
	commit after an error: silent
	vote after an error: silent
	guarded vote after an error: 25P02
	END

is($nodes->sql('billing', 'SELECT array_agg(id ORDER BY id) FROM item'),
	'{1,2,11,12,13,14,15}', 'every llr.commit() reached the node');

done_testing();
