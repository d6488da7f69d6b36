# Choices that depend on a seed alone.  Perl's rand() will not do, since File::Temp draws on it too.
package Llr::Oracle::Random;

use strict;
use warnings;

use Digest::MD5 qw(md5);
use List::Util  qw(pairmap);

sub new
{
	my ($class, $seed) = @_;
	return bless { seed => $seed, draws => 0 }, $class;
}

sub below
{
	my ($self, $limit) = @_;
	return unpack('N', md5("$self->{seed} " . $self->{draws}++)) % $limit;
}

sub percent
{
	my ($self, $chance) = @_;
	return $self->below(100) < $chance;
}

sub pick
{
	my ($self, @choices) = @_;
	return $choices[ $self->below(scalar @choices) ];
}

# Takes pairs of a choice and its weight.
sub weighted
{
	my ($self, @pairs) = @_;
	return $self->pick(pairmap { ($a) x $b } @pairs);
}

1;
