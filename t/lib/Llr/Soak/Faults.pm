# What goes wrong in an Llr::Soak.  A seed repeats the same faults, though
# not the moments at which they meet the clients.
package Llr::Soak::Faults;

use strict;
use warnings;

use Digest::MD5 qw(md5);
use Time::HiRes qw(sleep);

# Longer than the bank's timeouts, so that some pauses outlast them.
my $LONGEST_PAUSE = 0.9;

# Each has a name, a weight, and whether it can strike while a client or the network is stalled.
my @FAULTS = (
	[ 'client killed',      3, 1, \&_kill_client ],
	[ 'client stopped',     2, 0, \&_stop_client ],
	[ 'connections cut',    3, 0, \&_cut ],
	[ 'network silent',     2, 0, \&_silence ],
	[ 'backend terminated', 2, 1, sub { _signal_backends(@_, 'pg_terminate_backend') } ],
	[ 'backend cancelled',  2, 1, sub { _signal_backends(@_, 'pg_cancel_backend') } ],
	[ 'backend killed',     2, 1, \&_kill_backend ],
	[ 'server killed',      1, 1, \&_kill_server ],
	[ 'server restarted',   1, 1, \&_restart ],
	[ 'server stopped',     1, 1, \&_stop_server ],
	[ 'standby promoted',   1, 1, \&_promote ]);

my $state;

# Not rand(), which File::Temp also draws from, as often as it needs to.
sub _random
{
	my ($limit) = @_;

	$state = md5($state);
	return $limit * unpack('N', $state) / 2**32;
}

sub new
{
	my ($class, $bank, $seed) = @_;

	$state = $seed;
	return bless { bank => $bank, counts => {}, total => 0, round => [] }, $class;
}

sub counts
{
	my ($self) = @_;
	return $self->{counts};
}

sub total
{
	my ($self) = @_;
	return $self->{total};
}

sub _any
{
	my @choices = @_;
	return $choices[ _random(scalar @choices) ];
}

# Faults are dealt like cards, so that a short run meets every kind.
sub strike
{
	my ($self) = @_;
	my $round = $self->{round};

	@$round = map { ($_) x $_->[1] } @FAULTS unless @$round;
	$self->_inflict(splice @$round, _random(scalar @$round), 1);
	$_->forget for map { $self->{bank}->site($_)->relays } @Llr::Soak::NODES;
	return;
}

sub _inflict
{
	my ($self, $fault) = @_;
	my ($name, undef, undef, $action) = @$fault;
	my $node = _any('orders', 'orders', 'billing', $action == \&_promote ? 'billing' : 'stock');

	$self->{counts}{$name}++;
	printf "# fault %d at byte %d of the journal: %s (%s)\n", ++$self->{total},
	  -s $self->{bank}->journal, $name, $node;
	$action->($self, $self->{bank}->site($node));
	return;
}

# While something is stalled, time passes or something else goes wrong.
sub _meanwhile
{
	my ($self) = @_;

	return $self->_inflict(_any(grep { $_->[2] } @FAULTS)) if _random(1) < 0.5;
	sleep _random($LONGEST_PAUSE);
	return;
}

sub _kill_client
{
	my ($self) = @_;
	my $kind = _any($self->{bank}->clients);

	$self->{bank}->signal_client($kind, 'KILL');
	$self->{bank}->start_client($kind);
	return;
}

sub _stop_client
{
	my ($self) = @_;
	my $kind = _any($self->{bank}->clients);

	$self->{bank}->signal_client($kind, 'STOP');
	$self->_meanwhile;
	$self->{bank}->signal_client($kind, 'CONT');
	return;
}

sub _cut
{
	my (undef, $site) = @_;
	$_->cut for $site->relays;
	return;
}

# What was sent in the meantime arrives late, and then perhaps goes unanswered.
sub _silence
{
	my ($self, $site) = @_;

	$_->freeze for $site->relays;
	$self->_meanwhile;
	$_->thaw for $site->relays;
	_cut($self, $site) if _random(1) < 0.5;
	return;
}

sub _signal_backends
{
	my (undef, $site, $function) = @_;
	$site->signal_sessions($function);
	return;
}

sub _kill_backend
{
	my (undef, $site) = @_;
	$site->primary->crash_and_recover;
	return;
}

sub _kill_server
{
	my (undef, $site) = @_;
	$site->kill_and_start(_any($site->servers));
	return;
}

sub _restart
{
	my (undef, $site) = @_;
	my $server = _any($site->servers);

	$server->stop(_any('fast', 'immediate'));
	$server->start;
	return;
}

sub _stop_server
{
	my (undef, $site) = @_;
	my @processes = $site->freeze(_any($site->servers));

	sleep _random($LONGEST_PAUSE);
	kill 'CONT', @processes;
	return;
}

# Half of the time the standby is behind: commits wait for it, and those waits are cancelled, which
# makes the commits visible.  The failover then loses them.
sub _promote
{
	my ($self, $site) = @_;

	if (_random(1) < 0.5)
	{
		$site->standby->stop('immediate');
		_signal_backends($self, $site, 'pg_cancel_backend');
		sleep _random($LONGEST_PAUSE);
		$site->primary->stop('immediate');
		$site->standby->start;
	}
	$site->fail_over;
	return;
}

1;
