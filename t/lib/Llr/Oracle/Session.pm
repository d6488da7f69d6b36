# Makes up a session from a seed: what the sessions of both oracles have in common.
#
# A session is a list of steps.  Each is a hash whose "kind" names a method of Llr::Oracle::Player:
#
#   preset       place (hub or node), of_role, assignment: a default, set before connecting
#   begin, commit, rollback
#   veto         a commit that another node fails
#   savepoint, rollback_to, release     name
#   execute      sql, parameters: on the node
#   query        the same, with columns (their types on the hub) and exact_sql
#   hub          sql: on the hub alone
#   everywhere   sql: on the hub, which passes it on
#   elsewhere    id: a write on another database
#   discard      a pool's reset of the session
#   reconnect    the node ends the connection
#
# Any part of a session is a session too, since Llr::Oracle::Judge leaves out the steps that make no
# sense where they stand.  A subclass provides statement(), failure(), tour() and last_look().
package Llr::Oracle::Session;

use strict;
use warnings;

use parent 'Llr::Oracle::Random';

use List::Util          qw(pairkeys);
use Llr::Oracle::Values qw(type_names);

# So many sessions with consecutive seeds take in every type.
our $SESSIONS_FOR_ALL_TYPES = 16;

my @SETTINGS = (
	DateStyle => [
		'SQL, DMY',
		'SQL, MDY',
		'German',
		'Postgres, DMY',
		'Postgres, YMD',
		'ISO, DMY',
		'DMY',
		'ISO, MDY' ],
	IntervalStyle      => [qw(sql_standard iso_8601 postgres_verbose postgres)],
	extra_float_digits => [qw(-15 -3 0 1 3)],
	bytea_output       => [qw(escape hex)],
	TimeZone           => [qw(Asia/Kolkata America/New_York Asia/Shanghai Europe/Dublin UTC)],
	search_path        => [ '"Other", public', 'public, "Other"', '"Other"', 'pg_catalog' ],
	client_encoding    => [qw(LATIN1 WIN1252 SJIS UTF8)],
	array_nulls        => [qw(off on)],
	standard_conforming_strings => [qw(off on)],
	xmloption                   => [qw(document content)],
	quote_all_identifiers       => [qw(on off)],
	work_mem                    => [qw(64kB 7MB)],
	'app.tenant'                => [ 'acme', 'globex', '' ],
	'app.user_id'               => [ '42',   q{o'brien; a\b} ],
	role                        => [qw(clerk auditor none)]);
my %SETTINGS = @SETTINGS;
my @NAMES = (pairkeys(@SETTINGS), qw(DateStyle DateStyle TimeZone app.tenant app.tenant role role));

sub id
{
	my ($self) = @_;
	return ++$self->{last_id};
}

# A setting's name, a value for set_config(), and the same for SET.
sub _setting
{
	my ($self, $place) = @_;
	my $name = $self->pick(@NAMES);

	# The hub's client has to be able to read the accents in an error.
	my $value  = $self->pick(grep { $place eq 'node' || $_ ne 'SJIS' } @{ $SETTINGS{$name} });
	my $quoted = $value =~ /['\\]/ ? "\$v\$$value\$v\$" : "'$value'";

	return ($name, $quoted, $name eq 'search_path' ? $value : $quoted);
}

# A statement that changes a setting or the role, and does not fail.
sub change
{
	my ($self, $place)        = @_;
	my ($name, $value, $list) = $self->_setting($place);
	my ($scope, $is_local)    = $self->percent(35) ? ('LOCAL ', 'true') : ('', 'false');
	my %own_syntax = (role => 'ROLE', TimeZone => 'TIME ZONE', client_encoding => 'NAMES');

	return $self->pick(
		("SET $scope$name = $list") x 4,
		$own_syntax{$name}    ? ("SET $scope$own_syntax{$name} $list") x 3            : (),
		$name eq 'app.tenant' ? ("SELECT public.enter_tenant($value, $is_local)") x 2 : (),
		("SELECT set_config('$name', $value, $is_local)") x 2,
		"SELECT public.configure('$name', $value, $is_local)",
		"DO \$do\$BEGIN SET $scope$name = $list; END\$do\$",
		"/* why; not */ set $scope\"$name\" to $list",
		$self->pick("RESET $name", "SET $scope$name TO DEFAULT"),
		$place eq 'node' && $self->percent(50) ? 'RESET ALL' : ());
}

# llr refuses a string in which one statement changes how the next ones are read.  t/027 tests that.
# When a function has changed the encoding, it cannot tell which statement called that function.
sub unless_refused
{
	my ($self, $maker) = @_;
	my $step = $maker->();

	$step = $maker->()
	  while ($step->{sql} // '') =~ /(?:client_encoding|NAMES|RESET ALL).*;.*[\x80-\xff]/s
	  || ($step->{sql} // '') =~ /^(?=.*;)(?=.*[\x80-\xff]).*\('client_encoding'/s
	  || ($step->{sql} // '') =~ /^(?=.*\\).*(?:standard_conforming_strings|RESET ALL).*;/s;
	return $step;
}

# Takes the SQL in front of the columns, that behind them, and the columns.  Each is an expression,
# for the hub to declare as text, or else a pair of an expression and a type.
sub query
{
	my ($self, $head, $tail, @columns) = @_;
	my $sql   = join ', ', map { ref ? $_->[0]                 : $_ } @columns;
	my $exact = join ', ', map { ref ? "public.exact($_->[0])" : $_ } @columns;

	return {
		kind      => 'query',
		sql       => "$head $sql$tail",
		exact_sql => "$head $exact$tail",
		columns   => [ map { ref ? $_->[1] : undef } @columns ] };
}

sub _preset
{
	my ($self) = @_;
	my $place = $self->pick(qw(node node hub));
	my ($name, undef, $list) = $self->_setting($place);

	return {
		kind       => 'preset',
		place      => $place,
		of_role    => $name eq 'role' || $self->percent(50),
		assignment => "$name = $list" };
}

sub _savepoint
{
	my ($self, $kind) = @_;
	return { kind => $kind, name => $self->pick(qw(first second)) };
}

sub _in_transaction
{
	my ($self) = @_;
	my $kind = $self->weighted(
		statement   => 24,
		savepoint   => 3,
		rollback_to => 3,
		release     => 1,
		failure     => 3,
		reset       => 1);

	return $self->statement                             if $kind eq 'statement';
	return { kind => 'everywhere', sql => 'RESET ALL' } if $kind eq 'reset';
	return $self->_savepoint($kind)                     if $kind ne 'failure';
	return $self->failure                               if $self->percent(15);

	my $savepoint = $self->_savepoint('savepoint');
	return (
		$savepoint, (map { $self->statement } 1 .. $self->below(3)),
		$self->failure,
		$self->percent(25) ? $self->statement : (),
		{ %$savepoint, kind => 'rollback_to' });
}

sub ending
{
	my ($self) = @_;
	return { kind => $self->weighted(commit => 3, rollback => 1) };
}

sub _transaction
{
	my ($self) = @_;

	return (
		{ kind => 'begin' },
		$self->percent(75) ? { kind => 'elsewhere', id => $self->id } : (),
		(map { $self->_in_transaction } 0 .. $self->below(9)),
		$self->ending);
}

sub _between_transactions
{
	my ($self) = @_;
	my $kind = $self->weighted(
		statement => 5,
		look      => 5,
		failure   => 1,
		reset     => 1,
		discard   => 1,
		reconnect => 2);

	return $self->statement if $kind eq 'statement';
	return $self->last_look if $kind eq 'look';
	return $self->failure   if $kind eq 'failure';
	return { kind => 'everywhere', sql => 'RESET ALL' } if $kind eq 'reset';
	return { kind => $kind };
}

# The session's share of the types, under whatever it has set by then.
sub _tour
{
	my ($self) = @_;
	my @names = type_names();

	return map { $self->tour($names[$_]) }
	  grep { ($_ - $self->{seed}) % $SESSIONS_FOR_ALL_TYPES == 0 } 0 .. $#names;
}

sub steps
{
	my ($self)  = @_;
	my @presets = map { $self->_preset } 1 .. $self->pick(0, 0, 1, 3, 6);
	my @work    = map {
		($self->_transaction, map { $self->_between_transactions } 1 .. $self->below(4))
	} 1 .. 3 + $self->below(3);

	return (@presets, @work, $self->_tour, $self->last_look);
}

1;
