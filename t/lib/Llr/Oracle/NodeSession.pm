# Sessions whose statements are sent to a node, by llr.exec(), llr.query() or libllr.
package Llr::Oracle::NodeSession;

use strict;
use warnings;

use parent 'Llr::Oracle::Session';

use List::Util          qw(all);
use Llr::Oracle::Values qw(type_names values_of);

my $CAFE = "caf\xc3\xa9";

# Expressions whose meaning or spelling depends on the session, with their types.
my @SENSITIVE = (
	[ q{'01/02/03'::date},                        'date' ],
	[ q{timestamptz '2003-02-01 04:05:06'},       'timestamptz' ],
	[ q{timestamptz '2003-02-01 23:00+00'::date}, 'date' ],
	[ q{interval '-1 2:03:04'},                   'interval' ],
	[ q{0.1::float8 + 0.2},                       'float8' ],
	[ q{decode('5c00ff41', 'hex')},               'bytea' ],
	[ q{'{NULL,a}'::text[]},                      'text[]' ],
	[ q{'a\\\\b\\101'::text},                     'text' ],
	[ "'$CAFE ' || length('$CAFE')",              'text' ],
	[ q{to_json(interval '1 day 2 hours')},       'json' ],
	[ q{current_schemas(false)},                  'name[]' ]);

my @FAILURES = (
	'SELECT 1 / 0',
	"SELECT '$CAFE', no_such_column FROM public.parent",
	"SELECT '$CAFE' FROM WHERE",
	'SELECT no_such_function(1)',
	q{SELECT 'one'::int},
	q{SELECT '2003-13-13'::date},
	'SELECT (-1)::public.positive',
	"SELECT public.complain('$CAFE')",
	q{SELECT public.run('SELECT 1 FROM no_such_table')},
	q{SELECT public.run('SELECT public.complain(''deep'')')},
	'INSERT INTO "Other".note VALUES (0, NULL)',
	"INSERT INTO public.note VALUES (-1, '$CAFE')",
	'INSERT INTO public.parent VALUES (0), (0)',
	'SET ROLE stranger',
	q{SET DateStyle = 'backwards'},
	'SET no_such_setting = 1',
	'SET log_statement = none',
	q{SELECT 'unfinished});

sub _execute
{
	my ($sql, @parameters) = @_;
	return { kind => 'execute', sql => $sql, parameters => \@parameters };
}

sub _value
{
	my ($self) = @_;

	# Settings bear most on these.
	my @delicate = qw(date timestamptz interval float8 text reading tstzrange);
	return $self->pick(values_of($self->pick($self->percent(50) ? @delicate : type_names())));
}

# The node infers the type of a parameter that is text, or not built in.
sub _placeholder
{
	my ($value, $number) = @_;
	return $value->{built_in}
	  && $value->{type} !~ /"text"$/ ? "\$$number" : "\$${number}::$value->{type}";
}

sub _write
{
	my ($self)    = @_;
	my $id        = $self->id;
	my $sensitive = $self->pick(@SENSITIVE)->[0];
	my $parent    = 1 + $self->below(3);

	return $self->pick(
		("INSERT INTO note VALUES ($id, ($sensitive)::text)") x 2,
		"INSERT INTO \"Other\".note VALUES ($id, public.settings())",
		"UPDATE note SET body = body || '+' WHERE id % 2 = 0",
		"DELETE FROM \"Other\".note WHERE id % 3 = 0",
		"INSERT INTO public.parent VALUES (1), (2) ON CONFLICT DO NOTHING",
		"INSERT INTO public.child VALUES ($id, $parent)",
		"INSERT INTO public.child VALUES ($parent, NULL)",
		("INSERT INTO public.event VALUES ($id)") x 2,
		$self->percent(40) ? "INSERT INTO public.event VALUES (-$id)" : ());
}

sub _set_constraints
{
	my ($self) = @_;
	my $which = $self->pick(qw(ALL ALL public.child_parent public.child_id public.audit));

	return "SET CONSTRAINTS $which " . $self->pick(qw(IMMEDIATE DEFERRED));
}

# Statements to put in front of another in the same string.  None returns rows.
sub _prelude
{
	my ($self) = @_;

	return '' unless $self->percent(25);
	my @statements =
	  map { $self->percent(65) ? $self->change('node') : $self->_write } 0 .. $self->below(2);
	return join '',
	  map { $_ . $self->pick('; ', ";\n", " ; ; -- $CAFE;\n") } grep { !/^SELECT/ } @statements;
}

# Where this ends depends on standard_conforming_strings.
sub _backslash
{
	my ($self) = @_;
	return 'INSERT INTO "Other".note VALUES (' . $self->id . q{, 'a\'); SELECT 1; --')};
}

sub _look
{
	my ($self) = @_;
	my $head   = $self->_prelude . 'SELECT';
	my @some   = map { $self->pick(@SENSITIVE) } 0 .. 2;

	return $self->pick(
		$self->query($head, '', 'public.settings()'),
		$self->query($head, '', map { $self->pick($_, $_->[0], "($_->[0])::text") } @some),
		$self->query($head, ' FROM note ORDER BY id', [ 'id', 'int4' ], 'body', 'author'),
		$self->query($head, ' FROM public.secret ORDER BY id', 'id'),
		$self->query(
			$head,                 ' FROM public.seen WHERE id < 4',
			[ 'day', 'date' ],     'day::text',
			[ 'level', 'float8' ], [ 'at', 'timestamptz' ],
			'took',                'word'));
}

# Beside a type with no binary form that all servers share, the statement may run with ISO styles,
# so this asks for no text there.
sub _fetch
{
	my ($self, @values) = @_;
	my @columns = map { [ @$_{qw(expression type)} ] } @values;

	push @columns,
	  map { $self->pick($_->[0], "($_->[0])::text", "public.exact($_->[0])") } @columns
	  if (all { $_->{built_in} && $_->{type} !~ /"(?:reg|aclitem|gtsvector|pg_(?!lsn|snapshot))/ }
		@values)
	  && $self->percent(50);
	return $self->query('SELECT', '', @columns);
}

sub _spell
{
	my ($self, @values) = @_;
	return $self->query('SELECT', '', map { $_->{expression} } @values);
}

sub _send
{
	my ($self, @values) = @_;
	my @placeholders = map { _placeholder($values[$_], $_ + 1) } 0 .. $#values;
	my $query        = $self->query('SELECT', '',
		map { ("public.exact($_)", "public.exact(pg_typeof($_))") } @placeholders);

	return { %$query, parameters => \@values };
}

sub _store
{
	my ($self, $value) = @_;
	my $sql = sprintf 'INSERT INTO public.wide (id, %s) VALUES (%d, %s)', $value->{column},
	  $self->id, _placeholder($value, 1);

	return _execute($sql, $value) if $self->percent(50);
	return {
		%{ $self->query("$sql RETURNING", '', [ @$value{qw(column type)} ]) },
		parameters => [$value] };
}

sub statement
{
	my ($self) = @_;
	my %makers = (
		change      => sub { _execute($self->_prelude . $self->change('node')) },
		write       => sub { _execute($self->_prelude . $self->_write) },
		backslash   => sub { _execute($self->_prelude . $self->_backslash) },
		constraints =>
		  sub { +{ kind => $self->pick(qw(execute everywhere)), sql => $self->_set_constraints } },
		hub   => sub { +{ kind => 'hub', sql => $self->change('hub') } },
		scan  => sub { +{ kind => 'scan' } },
		look  => sub { $self->_look },
		fetch => sub {
			$self->_fetch(map { $self->_value } 0 .. $self->below(3));
		},
		spell => sub { $self->_spell($self->_value) },
		send  => sub {
			$self->_send(map { $self->_value } 0 .. $self->below(2));
		},
		store => sub { $self->_store($self->_value) });
	my $kind = $self->weighted(
		change      => 12,
		write       => 8,
		backslash   => 1,
		constraints => 2,
		hub         => 5,
		scan        => 2,
		look        => 6,
		fetch       => 3,
		spell       => 1,
		send        => 2,
		store       => 2);

	return $self->unless_refused($makers{$kind});
}

sub failure
{
	my ($self) = @_;
	return $self->unless_refused(sub { _execute($self->_prelude . $self->pick(@FAILURES)) });
}

# Before a veto the node writes, so that it has to prepare, and checks all that could stop it.
sub ending
{
	my ($self) = @_;

	return $self->SUPER::ending unless $self->percent(20);
	return {
		kind => 'veto',
		sql  => 'SET CONSTRAINTS ALL IMMEDIATE; INSERT INTO public.child VALUES (NULL, NULL)' };
}

sub tour
{
	my ($self, $name) = @_;
	my @values = values_of($name);

	# A value also goes alone, since the parameters' types choose among llr.query()'s overloads.
	return (
		{ %{ $self->_fetch(@values) }, covers => $name },
		$self->_send(@values),
		$self->_send($values[0]));
}

sub last_look
{
	my ($self) = @_;
	return $self->query('SELECT', '', 'public.settings()');
}

1;
