# A bank whose accounts are spread over three nodes, and its running clients.
#
#   orders    the last resource, with a synchronous standby
#   billing   with a synchronous standby; also reached through postgres_fdw, as billing_tables
#   stock     a single server; MariaDB with STOCK=mariadb, which only two kinds of client can reach
package Llr::Soak;

use strict;
use warnings;

use Carp     qw(croak);
use JSON::PP qw(encode_json);
use Llr::Soak::MariadbSite;
use Llr::Soak::Site;
use Llr::Child;
use Llr::Command qw(run_llr source_path);
use Llr::Wait    qw(wait_until);
use PostgreSQL::Test::Utils;

our @NODES           = qw(orders billing stock);
our $MARIADB         = ($ENV{STOCK} // '') eq 'mariadb';
our @KINDS           = (qw(library command), $MARIADB ? () : qw(exec branch foreign));
our $ACCOUNTS        = 30;
our $OPENING_BALANCE = 1000;

# Short, so that every limit is met in the course of a run.
my %LAST_RESOURCE = (
	'llr.adopt_on_promotion' => 'on',
	'llr.decision_timeout'   => '400ms',
	'llr.finish_timeout'     => '500ms',
	'llr.lock_timeout'       => '500ms',
	'llr.recovery_interval'  => '200ms',
	'llr.retention'          => '1s');

sub new
{
	my ($class, $seed) = @_;
	my $directory = PostgreSQL::Test::Utils::tempdir();
	my %preload   = (shared_preload_libraries => $seed % 2 ? 'llr' : '');
	my $self      = bless {
		seed    => $seed,
		config  => "$directory/llr.conf",
		journal => "$PostgreSQL::Test::Utils::log_path/bank_${seed}_$$.journal",
		sites   => {
			orders  => Llr::Soak::Site->new('orders',  replicated => 1, %LAST_RESOURCE, %preload),
			billing => Llr::Soak::Site->new('billing', replicated => 1),
			stock   => ($MARIADB ? 'Llr::Soak::MariadbSite' : 'Llr::Soak::Site')->new('stock') }
	}, $class;

	unlink $self->{journal};
	append_to_file($self->{journal}, '');
	$self->_open_accounts($_) for @NODES;
	$self->_configure;
	$self->_add_foreign_tables;
	return $self;
}

sub site
{
	my ($self, $node) = @_;
	return $self->{sites}{$node};
}

sub sql
{
	my ($self, $node, $sql) = @_;
	return $self->site($node)->primary->sql('postgres', $sql);
}

sub config
{
	my ($self) = @_;
	return $self->{config};
}

# The file in which the clients write what they tried and what they were told.
sub journal
{
	my ($self) = @_;
	return $self->{journal};
}

sub _open_accounts
{
	my ($self, $node) = @_;

	$self->sql(
		$node, "CREATE TABLE account (id int PRIMARY KEY, balance bigint);
		CREATE TABLE ledger (transfer text, account int, amount int);
		INSERT INTO account VALUES " . join ', ', map { "($_, $OPENING_BALANCE)" } 1 .. $ACCOUNTS);
	return;
}

sub _options
{
	my ($self, $node) = @_;
	my @ports = $self->site($node)->ports;

	return (
		host            => join(',', ('127.0.0.1') x @ports),
		port            => join(',', @ports),
		dbname          => 'postgres',
		connect_timeout => 2);
}

sub _configure
{
	my ($self) = @_;
	my $text = "[nodes]\n";

	for my $node (@NODES)
	{
		my %options = $self->_options($node);
		my $address = join ' ', map { "$_=$options{$_}" } sort keys %options;

		$address = "mariadb://root\@127.0.0.1:$options{port}/postgres"
		  if $MARIADB && $node eq 'stock';
		$text .= "$node = $address\n";
	}
	append_to_file($self->config, $text . "[llr]\nlast_resource = orders\n");
	my $result = run_llr('--config', $self->config, 'init');
	croak "llr init failed: $result->{stderr}" if $result->{status} != 0;

	# Only now, since a busy machine needs longer than this to create the extension.
	append_to_file($self->config, "lock_timeout = 500ms\nfinish_timeout = 500ms\n");
	return;
}

sub _add_foreign_tables
{
	my ($self)  = @_;
	my %options = ($self->_options('billing'), target_session_attrs => 'primary');
	my $options = join ', ', map { "$_ '$options{$_}'" } sort keys %options;

	$self->sql(
		'orders', "CREATE EXTENSION postgres_fdw;
		CREATE SERVER billing_tables FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options);
		CREATE USER MAPPING FOR CURRENT_USER SERVER billing_tables;
		CREATE SCHEMA billing;
		IMPORT FOREIGN SCHEMA public FROM SERVER billing_tables INTO billing");
	$self->sql('orders', q{SELECT llr.add_node('billing_tables')});
	return;
}

# ---- The clients ----

# One of each kind, and one that runs "llr recover" as a rival of the server's resolver.
sub clients
{
	return (@KINDS, 'recover');
}

sub start_client
{
	my ($self, $kind) = @_;
	my $life = ++$self->{lives};
	my %plan = (
		kind     => $kind,
		life     => $life,
		seed     => $self->{seed} * 100_003 + $life,
		accounts => $ACCOUNTS,
		config   => $self->config,
		journal  => $self->journal,
		ports    => { map { $_ => [ $self->site($_)->ports ] } @NODES });
	my $child = Llr::Child->new(
		$^X, '-I' . source_path('t/lib'),
		'-MLlr::Soak::Client', '-e', 'Llr::Soak::Client->run(@ARGV)',
		encode_json(\%plan));

	# By now it leads a process group.
	$child->read_line;
	$self->{clients}{$kind} = $child;
	return;
}

# The signal also reaches the program through which the client uses llr.
sub signal_client
{
	my ($self, $kind, $signal) = @_;

	kill $signal, -$self->{clients}{$kind}->pid or croak "the $kind client is gone";
	return;
}

# Each ends its transaction first.
sub stop_clients
{
	my ($self) = @_;
	my @children = values %{ delete $self->{clients} };

	$_->write_line('stop') for @children;
	$_->read_line for @children;
	return;
}

# Wait until a client of one of these kinds has committed on several nodes, in a transfer begun now.
sub wait_for_commit
{
	my ($self, @kinds) = @_;
	my $offset = -s $self->journal;
	my $kind   = join '|', @kinds;

	wait_until(
		"a client commits (@kinds)",
		sub {
			slurp_file($self->journal, $offset) =~
			  /^((?:$kind)-\S+)\ttried\t(\w+):\S+ (?!\2).*^\1\theard\tcommitted/ms;
		});
	return;
}

1;
