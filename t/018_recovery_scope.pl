# What recovery finishes, and what it leaves alone.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

with_each_coordinator 'several databases of one server' => sub {
	my ($kind) = @_;
	my $nodes = Llr::Nodes->new([ orders => $beta, billing => $beta, stock => $beta ],
		relayed => [qw(billing stock)]);
	my $coordinator = $kind->new($nodes, finish_timeout => '1s');
	my $foreign     = 'another manager, ' . $kind->name;

	$nodes->sql('billing', "BEGIN; INSERT INTO item VALUES (99); PREPARE TRANSACTION '$foreign'");
	$coordinator->begin_and_insert(1, $nodes->names);
	is(commit_without($coordinator, $nodes, qw(billing stock))->{outcome},
		'committed', 'it commits');
	is(scalar(grep { /^llr1_/ } $nodes->prepared), 2, 'the two branches have names of their own');

	ok($coordinator->call('recover')->{ok}, 'recovery succeeds');
	is($nodes->holders(1), 'orders billing stock', 'each is finished through its own database');
	is_deeply([ $nodes->prepared ], [$foreign], 'the foreign one stays');
};

with_each_coordinator 'a node that two logs share' => sub {
	my ($kind) = @_;
	my $nodes = Llr::Nodes->new([ orders => $alpha, other => $alpha, billing => $beta ],
		relayed => ['billing']);
	my $stranger = library($nodes, last_resource => 'other');

	$stranger->must('init');
	$stranger->begin_and_insert(1, qw(other billing));
	my $branch = orphan($stranger, $nodes, 'billing');
	$nodes->wait_until_idle('other');

	ok($kind->new($nodes)->call('recover')->{ok}, 'recovery of one log succeeds');
	is_deeply([ $nodes->prepared ], [$branch], "and leaves the other's orphan");
	ok(library($nodes, last_resource => 'other')->call('recover')->{ok},
		'recovery of the other succeeds');
	is_settled($nodes, 1, '', 'and rolls it back');
};

$beta->sql('postgres', 'CREATE ROLE teller LOGIN; CREATE ROLE auditor LOGIN');

with_each_coordinator 'a resolver that lacks the right' => sub {
	my ($kind) = @_;
	my $nodes = Llr::Nodes->new(
		[ orders => $alpha, billing => $beta, stock => $beta ],
		relayed => [qw(billing stock)],
		users   => { billing => 'teller' });
	my $coordinator = $kind->new($nodes, finish_timeout => '1s');
	my $recover_as  = sub {
		$nodes->connect_as(billing => @_);
		$nodes->init;
		return $kind->new($nodes)->call('recover');
	};

	$alpha->reload_with('llr.retention' => 0);
	$coordinator->begin_and_insert(1, $nodes->names);
	commit_without($coordinator, $nodes, qw(billing stock));

	my $answer = $recover_as->('auditor');
	ok(!$answer->{ok}, 'recovery is not content');
	like($answer->{message} . $answer->{reports}, qr/teller/, 'it names the role that is needed');
	is($nodes->holders(1),     'orders stock', 'the other branch proceeds');
	is(scalar $nodes->records, 1,              'the record is kept');

	ok($recover_as->('teller')->{ok}, 'that role succeeds');
	is_settled($nodes, 1, 'orders billing stock', 'every row is there');
	$alpha->reload_with('llr.retention' => '1min');
};

with_each_coordinator 'a malformed name with our prefix' => sub {
	my ($kind) = @_;
	my $nodes  = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
	my $coordinator = $kind->new($nodes, gids => 1, finish_timeout => '1s');

	$coordinator->begin_and_insert(1, qw(orders billing));
	my $gid       = commit_without($coordinator, $nodes, 'billing')->{gid};
	my @malformed = sort ("${gid}_x", "llr1_it's by hand, " . $kind->name);
	$nodes->sql('billing', "BEGIN; PREPARE TRANSACTION \$name\$$_\$name\$") for @malformed;

	my $answer = $coordinator->call('recover');
	ok(!$answer->{ok}, 'recovery is not content');
	like($answer->{reports}, qr/\Q$_\E.*malformed/s, "it reports $_") for @malformed;
	is_deeply([ sort { $a cmp $b } $nodes->prepared ], \@malformed, 'and leaves them');
	is($nodes->holders(1), 'orders billing', 'the real branch proceeds');
};

with_each_coordinator 'a node that is down' => sub {
	my ($kind) = @_;
	my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ],
		relayed => [qw(billing stock)]);
	my $coordinator = $kind->new($nodes, finish_timeout => '1s');

	$coordinator->begin_and_insert(1, $nodes->names);
	commit_without($coordinator, $nodes, qw(billing stock));
	$nodes->relay('billing')->refuse;

	my $answer = $coordinator->call('recover');
	ok(!$answer->{ok}, 'recovery is not content');
	like($answer->{message} . $answer->{reports}, qr/billing/, 'it names the node');
	is($nodes->holders(1), 'orders stock', 'the other node proceeds');
};

done_testing();
