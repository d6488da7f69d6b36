# Sessions that work through foreign tables, while llr.exec() changes settings on the same server.
#
# A step of the kind "hub" may have "each_row": SQL that llr.exec() runs for each row of the scan.
package Llr::Oracle::ForeignSession;

use strict;
use warnings;

use parent 'Llr::Oracle::Session';

use List::Util          qw(uniq);
use Llr::Oracle::Values qw(literal type_names values_of);

my $CAFE = literal("caf\xc3\xa9");

my @READS = (
	('SELECT * FROM remote.seen WHERE id < 4') x 2,
	'SELECT * FROM remote.secret ORDER BY id',
	'SELECT count(*), max(id) FROM remote.secret',
	'SELECT id FROM remote.secret UNION ALL SELECT -id FROM remote.secret ORDER BY 1',
	'SELECT id, settings FROM remote.seen JOIN remote.secret USING (id) ORDER BY id',
	'SELECT (SELECT settings FROM remote.seen WHERE seen.id = n) FROM generate_series(1, 2) n',
	q{SELECT id FROM remote.seen WHERE day = '2003-02-03' AND at = '2003-02-01 04:05+00'},
	"SELECT id, word FROM remote.seen WHERE word = $CAFE AND took = 'P-1DT-2H' AND id < 3",
	q{SELECT day::text, level::text, at::text, took::text FROM remote.seen LIMIT 1},
	'SELECT * FROM remote.note ORDER BY id',
	'SELECT * FROM remote.audit ORDER BY id');

my @FAILURES = (
	'SELECT 1 / 0',
	'SELECT id FROM remote.seen WHERE 1 / (id - 5) = 0',
	q{INSERT INTO remote.note VALUES (0, NULL, 'nobody')},
	"INSERT INTO remote.note VALUES (-1, $CAFE, 'nobody')",
	'INSERT INTO remote.parent VALUES (0), (0)',
	q{INSERT INTO remote.secret VALUES (9, 'initech', 'stranger')});

sub _hub
{
	my ($sql, %more) = @_;
	return { kind => 'hub', sql => $sql, %more };
}

sub _write
{
	my ($self) = @_;
	my $id     = $self->id;
	my $parent = 1 + $self->below(3);

	return $self->pick(
		("INSERT INTO remote.note VALUES ($id, $CAFE, current_user) RETURNING *") x 2,
		q{UPDATE remote.note SET body = body || '+' WHERE id % 2 = 0},
		q{UPDATE remote.note SET body = public.exact(id) WHERE public.exact(id) LIKE '%1'},
		'UPDATE remote.secret SET id = id',
		'DELETE FROM remote.note WHERE id % 3 = 0',
		'INSERT INTO remote.parent VALUES (1), (2) ON CONFLICT DO NOTHING',
		"INSERT INTO remote.child VALUES ($id, $parent)",
		"INSERT INTO remote.event SELECT $id FROM generate_series(1, 3)",
		$self->percent(40) ? "INSERT INTO remote.event VALUES (-$id)" : ());
}

# Write values of one type, and read them back.
sub _store
{
	my ($self, @values) = @_;
	my $id      = $self->id;
	my @columns = uniq map { $_->{column} } @values;
	my $exact   = join ', ', map { "public.exact($_)" } @columns;
	my @rows;

	for my $value (@values)
	{
		push @rows, join ', ', $id,
		  map { $_ eq $value->{column} ? $value->{expression} : 'NULL' } @columns;
	}
	return (
		_hub(
				'INSERT INTO remote.wide ('
			  . join(', ', 'id', @columns)
			  . ') VALUES '
			  . join(', ', map { "($_)" } @rows)
			  . " RETURNING $exact"),
		_hub("SELECT $exact FROM remote.wide WHERE id = $id ORDER BY " . join ', ', 1 .. @columns));
}

sub _change
{
	my ($self) = @_;
	return {
		kind => 'execute',
		sql  => join '; ',
		map { $self->change('node') } 0 .. $self->pick(0, 0, 2) };
}

# The node is asked for two rows at a time.
sub _cursor
{
	my ($self) = @_;
	my $name   = 'cursor_' . $self->id;
	my $table  = $self->pick(qw(seen seen secret));

	return (
		_hub("DECLARE $name CURSOR FOR SELECT * FROM remote.$table", needs_transaction => 1),
		(map { ($self->_change, _hub("FETCH $_ FROM $name", needs_transaction => 1)) } 1, 2, 3),
		$self->percent(50) ? _hub("CLOSE $name", needs_transaction => 1) : ());
}

sub statement
{
	my ($self) = @_;
	my %makers = (
		change => sub {
			$self->unless_refused(sub { $self->_change });
		},
		look     => sub { $self->_look },
		hub      => sub { _hub($self->change('hub')) },
		read     => sub { _hub($self->pick(@READS)) },
		write    => sub { _hub($self->_write) },
		store    => sub { $self->_store($self->pick(values_of($self->pick(type_names())))) },
		cursor   => sub { $self->_cursor },
		each_row => sub { _hub('SELECT * FROM remote.seen', each_row => $self->change('node')) });

	return $makers{
		$self->weighted(
			change   => 10,
			look     => 4,
			hub      => 4,
			read     => 9,
			write    => 6,
			store    => 2,
			cursor   => 2,
			each_row => 1) }->();
}

sub failure
{
	my ($self) = @_;

	return _hub($self->pick(@FAILURES)) if $self->percent(75);
	return { kind => 'execute', sql => $self->change('node') . '; SET ROLE stranger' };
}

sub tour
{
	my ($self,  $name) = @_;
	my ($write, $read) = $self->_store(values_of($name));

	return ($write, { %$read, covers => $name });
}

sub _look
{
	my ($self) = @_;
	return $self->query('SELECT', '', 'public.settings()',
		'(SELECT sum(2 ^ id)::int FROM public.secret)');
}

sub last_look
{
	my ($self) = @_;
	return (_hub('SELECT * FROM remote.seen WHERE id = 1'), $self->_look);
}

1;
