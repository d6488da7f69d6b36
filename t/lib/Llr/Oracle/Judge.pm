# Runs random sessions on a reference and on llr, and reports each one whose answers differ.
#
#   Llr::Oracle::Judge->new(sessions => CLASS, count => DEFAULT)->test(ROUTE...);
#
# A route is a hash of a name, a site, and two functions that each make a player: reference and
# subject.  SEED is the first seed, SESSIONS the number of seeds, and ROUTE a pattern for the names.
package Llr::Oracle::Judge;

use strict;
use warnings;

use List::Util qw(any uniq);
use Llr::Oracle::Session;
use Llr::Oracle::Values qw(type_names);
use Test::More;

# Shrinking is for the first difference of each kind, and for no more kinds than this on a route.
my $KINDS_TO_SHRINK = 5;
my $RUNS_TO_SHRINK  = 80;

my %ONLY_INSIDE  = map { $_ => 1 } qw(commit rollback veto savepoint rollback_to release elsewhere);
my %ONLY_OUTSIDE = map { $_ => 1 } qw(begin discard reconnect);
my %AFTER_ERROR  = map { $_ => 1 } qw(commit rollback veto rollback_to execute query);

sub new
{
	my ($class, %options) = @_;
	return bless { %options, first => $ENV{SEED} || 1, count => $ENV{SESSIONS} || $options{count} },
	  $class;
}

sub _makes_sense
{
	my ($step, $status, $savepoints) = @_;
	my $kind = $step->{kind};

	return !$ONLY_INSIDE{$kind} && !$step->{needs_transaction} if $status eq 'I';
	return 0 if $ONLY_OUTSIDE{$kind} || ($status eq 'E' && !$AFTER_ERROR{$kind});
	return any { $_ eq $step->{name} } @$savepoints if $kind eq 'rollback_to' || $kind eq 'release';
	return 1;
}

sub _follow_savepoints
{
	my ($step, $savepoints) = @_;

	@$savepoints = () if $step->{kind} eq 'begin';
	push @$savepoints, $step->{name} if $step->{kind} eq 'savepoint';
	return unless $step->{kind} eq 'rollback_to' || $step->{kind} eq 'release';
	pop @$savepoints while $savepoints->[-1] ne $step->{name};
	pop @$savepoints if $step->{kind} eq 'release';
	return;
}

# Play the steps that make sense on the reference.  Returns pairs of a step and its answer.  Outside
# a transaction the answer includes the contents of the databases.
sub _expect
{
	my ($route, $steps) = @_;
	my (@expected, @savepoints);

	$route->{site}->clear;
	my $reference = $route->{reference}->();
	for my $step (@$steps, { kind => 'commit' })
	{
		next unless _makes_sense($step, $reference->status, \@savepoints);
		my $played = { %$step, after_failure => $reference->status eq 'E' };

		# A server looks for syntax errors even in a failed transaction, where llr sends it nothing.
		$played = { kind => 'execute', sql => 'SELECT 1' }
		  if $played->{after_failure} && $step->{kind} =~ /^(?:execute|query)$/;
		my $answer = $reference->play($played);

		_follow_savepoints($step, \@savepoints);
		$answer = { %$answer, $reference->contents }
		  if $reference->status eq 'I' && $step->{kind} ne 'preset';
		push @expected, [ $played, $answer ];
	}
	return @expected;
}

# An expected answer may list under "unknown" the fields that the reference cannot tell.
sub _differing_fields
{
	my ($expected, $got) = @_;
	my %skipped = map { $_ => 1 } 'unknown', @{ $expected->{unknown} // [] };

	return grep {
		!$skipped{$_}
		  && (defined $expected->{$_} xor defined $got->{$_}
			or ($expected->{$_} // '') ne ($got->{$_} // ''))
	} uniq sort keys %$expected, keys %$got;
}

# The first step at which the subject differs, or nothing.
sub _difference
{
	my ($route, @expected) = @_;
	my @steps;

	$route->{site}->clear;
	my $subject = $route->{subject}->();
	for my $pair (@expected)
	{
		my ($step, $expected) = @$pair;
		my $got = eval {
			+{ %{ $subject->play($step) }, exists $expected->{data} ? $subject->contents : () };
		} // { died => $@ };
		my @fields = _differing_fields($expected, $got);

		push @steps, $step;
		next unless @fields;
		return {
			kind     => join(' ', $step->{kind}, $got->{sqlstate} // (), @fields),
			steps    => \@steps,
			fields   => \@fields,
			expected => $expected,
			got      => $got,
			script   => [ $subject->script ] };
	}
	return;
}

# Take out ever shorter runs of steps, for as long as the same kind of difference remains.
sub _shrink
{
	my ($route, $difference) = @_;
	my $runs = 0;

	for (my $length = @{ $difference->{steps} } >> 1; $length > 0; $length >>= 1)
	{
		for (my $end = $#{ $difference->{steps} }; $end > 0; $end -= $length)
		{
			my @steps = @{ $difference->{steps} };
			my $start = $end > $length ? $end - $length : 0;

			next               if $end > $#steps;
			return $difference if ++$runs > $RUNS_TO_SHRINK;
			splice @steps, $start, $end - $start;
			my $smaller = _difference($route, _expect($route, \@steps));
			$difference = $smaller if $smaller && $smaller->{kind} eq $difference->{kind};
		}
	}
	return $difference;
}

# Two long texts, cut to the place where they first differ.
sub _excerpts
{
	my @texts  = @_;
	my ($same) = ($texts[0] ^ $texts[1]) =~ /^(\0*)/;
	my $start  = length $same > 80 ? length($same) - 60 : 0;

	return map { ($start ? '...' : '') . (substr($_, $start) =~ s/^(.{200}).+/$1.../sr) } @texts;
}

sub _describe
{
	my ($difference) = @_;
	my @lines = (
		(map { "    $_" } @{ $difference->{script} }),
		"The last step differs ($difference->{kind}):");

	for my $field (@{ $difference->{fields} })
	{
		my ($expected, $got) =
		  _excerpts(map { $difference->{$_}{$field} // '(none)' } qw(expected got));
		push @lines, "  $field expected: $expected", "  $field      got: $got";
	}
	return join "\n", @lines;
}

sub _note_coverage
{
	my ($reached, @expected) = @_;

	for my $pair (@expected)
	{
		my ($step, $answer) = @$pair;

		$reached->{steps}++;
		$reached->{errors}++                     if $answer->{sqlstate};
		$reached->{commits}++                    if ($answer->{outcome} // '') eq 'committed';
		$reached->{types}{ $step->{covers} } = 1 if $step->{covers};
	}
	return;
}

sub _test_route
{
	my ($self, $route) = @_;
	my (%reached, %shrunk);

	for my $seed ($self->{first} .. $self->{first} + $self->{count} - 1)
	{
		my @expected   = _expect($route, [ $self->{sessions}->new($seed)->steps ]);
		my $difference = _difference($route, @expected);

		_note_coverage(\%reached, @expected);
		next if ok(!$difference, "$route->{name}: seed $seed");

		# A step that died may have waited for a long time first.
		$difference = _shrink($route, $difference)
		  if !$difference->{got}{died}
		  && keys %shrunk < $KINDS_TO_SHRINK
		  && !$shrunk{ $difference->{kind} }++;
		diag "SEED=$seed SESSIONS=1 ROUTE='$route->{name}' finds this again:\n"
		  . _describe($difference);
	}
	note "$route->{name}: " . join ', ',
	  map { ($reached{$_} // 0) . " $_" } qw(steps commits errors);
	return if $self->{count} < $Llr::Oracle::Session::SESSIONS_FOR_ALL_TYPES;
	is_deeply(
		[ sort keys %{ $reached{types} } ],
		[ type_names() ],
		"$route->{name}: the sessions took in every type");
	return;
}

sub test
{
	my ($self, @routes) = @_;

	$self->_test_route($_) for grep { $_->{name} =~ ($ENV{ROUTE} // '.') } @routes;
	return;
}

1;
