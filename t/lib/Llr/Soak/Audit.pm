# Compares the books of an Llr::Soak at rest with what its clients were told.
package Llr::Soak::Audit;

use strict;
use warnings;

use List::Util   qw(sum0);
use Llr::Command qw(run_llr);
use PostgreSQL::Test::Utils;

sub new
{
	my ($class, $bank) = @_;
	my $self = bless { bank => $bank, transfers => {} }, $class;

	for my $line (split /\n/, slurp_file($bank->journal))
	{
		my ($transfer, $event, $text, $gid) = split /\t/, $line;

		$self->{transfers}{$transfer}{$event} = $text;
		$self->{transfers}{$transfer}{gid} = $gid if $gid;
	}
	for my $node (@Llr::Soak::NODES)
	{
		for my $row (split /\n/, $bank->sql($node, 'SELECT * FROM ledger'))
		{
			my ($transfer, @leg) = split /\|/, $row;
			push @{ $self->{transfers}{$transfer}{booked} }, join ':', $node, @leg;
		}
	}
	$_->{truth} = _truth($_) for values %{ $self->{transfers} };
	return $self;
}

sub _truth
{
	my ($transfer) = @_;
	my @booked     = sort @{ $transfer->{booked} // [] };
	my @tried      = sort split ' ', $transfer->{tried} // '';

	return !@booked ? 'rolled back' : "@booked" eq "@tried" ? 'committed' : "only @booked";
}

# The transfers for which the condition holds of $_, described.
sub _where
{
	my ($self, $condition) = @_;
	my @found;

	for my $name (sort keys %{ $self->{transfers} })
	{
		local $_ = my $transfer = $self->{transfers}{$name};
		next unless $condition->();
		push @found, join '; ', $name, map { "$_ $transfer->{$_}" }
		  grep { $transfer->{$_} } qw(tried heard gid found truth broke);
	}
	return @found;
}

sub _contradicts
{
	my ($answer, $truth) = @_;
	return ($answer // '') =~ /^(?:committed|rolled back)$/ && $answer ne $truth;
}

sub torn
{
	my ($self) = @_;
	return $self->_where(sub { $_->{truth} =~ /^only/ });
}

sub misinformed
{
	my ($self) = @_;
	return $self->_where(
		sub { _contradicts($_->{heard}, $_->{truth}) || _contradicts($_->{found}, $_->{truth}) });
}

sub broken
{
	my ($self) = @_;
	return $self->_where(sub { $_->{broke} });
}

# Ask now about each transfer whose client heard "unknown".
sub misinformed_later
{
	my ($self) = @_;

	return $self->_where(
		sub {
			my $transfer = $_;
			return 0 unless ($transfer->{heard} // '') eq 'unknown' && $transfer->{gid};
			my $result = run_llr('--config', $self->{bank}->config, 'outcome', $transfer->{gid});
			$transfer->{found} = $result->{stdout} =~ s/\n//r;
			return $transfer->{found} ne 'unknown' && $transfer->{found} ne $transfer->{truth};
		});
}

sub money
{
	my ($self) = @_;
	return sum0 map { $self->{bank}->sql($_, 'SELECT sum(balance) FROM account') }
	  @Llr::Soak::NODES;
}

# The accounts whose balance does not follow from the ledger.
sub unbalanced
{
	my ($self) = @_;
	my $sql = "SELECT id FROM account LEFT JOIN ledger ON account = id GROUP BY id, balance
		HAVING balance <> $Llr::Soak::OPENING_BALANCE + coalesce(sum(amount), 0)";

	return map { split /\n/, $self->{bank}->sql($_, $sql) } @Llr::Soak::NODES;
}

# For each kind of client, how often it heard each outcome.
sub tally
{
	my ($self) = @_;
	my %tally;

	for my $name (grep { $self->{transfers}{$_}{tried} } keys %{ $self->{transfers} })
	{
		$tally{ $name =~ s/-.*//r }{ $self->{transfers}{$name}{heard} // 'nothing' }++;
	}
	return \%tally;
}

1;
