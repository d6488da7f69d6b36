# Llr::Nodes of several kinds.  A node's place is an Llr::Server, an Llr::Mariadb, or the text of
# its line in the configuration.  The PostgreSQL nodes must come first.
#
#   my $nodes = Llr::MixedNodes->new([ orders => $alpha, stock => $maria, queue => 'xa: ...' ]);
#
# names() leaves out those that are given as text, since a test cannot send them SQL.
package Llr::MixedNodes;

use strict;
use warnings;

use parent 'Llr::Nodes';

use List::Util qw(pairgrep pairs);
use Llr::Coordinator::Library;
use Llr::Relay;
use PostgreSQL::Test::Utils;

sub new
{
	my ($class, $placement, %options) = @_;
	my @postgres = pairgrep { ref $b eq 'Llr::Server' } @$placement;
	my $self     = $class->SUPER::new(\@postgres, %options, init => 0, relayed => []);

	for my $pair (pairs @$placement[ @postgres .. $#$placement ])
	{
		my ($node, $place) = @$pair;

		if (!ref $place)
		{
			$self->set_line($node, $place);
			next;
		}
		push @{ $self->{names} }, $node;
		$self->{servers}{$node} = $place;
		$place->sql('mysql', 'CREATE DATABASE ' . $self->dbname($node) . ' CHARSET utf8mb4');
		$self->sql($node, 'CREATE TABLE item (id int PRIMARY KEY, note text)');
	}
	$self->{relays}{$_} = Llr::Relay->new($self->server($_)) for @{ $options{relayed} // [] };
	$self->init if $options{init} // 1;
	return $self;
}

# Give a node another line in the configuration; undef takes that back.
sub set_line
{
	my ($self, $node, $line) = @_;

	$self->{lines}{$node} = $line;
	delete $self->{lines}{$node} unless defined $line;
	return;
}

# A session of the library, with another address for one node.
sub session_at
{
	my ($self, $node, $address, @settings) = @_;

	local $self->{lines}{$node} = $address;
	return Llr::Coordinator::Library->new($self, @settings);
}

# The rows of one statement on the node at another address, or else the error's message.
sub ask_at
{
	my ($self, $node, $address, $sql, @settings) = @_;
	my $session = $self->session_at($node, $address, @settings);

	$session->must('begin');
	my $answer = $session->call(select => $node, $sql);
	return $answer->{ok} ? $answer->{rows} : $answer->{message};
}

sub is_mariadb
{
	my ($self, $node) = @_;
	return $self->server($node)->isa('Llr::Mariadb');
}

sub conninfo
{
	my ($self, $node) = @_;
	my $relay    = $self->{relays}{$node};
	my $database = $self->dbname($node);

	return $self->{lines}{$node} if $self->{lines}{$node};
	return $self->SUPER::conninfo($node) unless $self->is_mariadb($node);
	return 'mariadb://root@' . $relay->host . ':' . $relay->port . "/$database" if $relay;
	return "mariadb://root\@localhost/$database?socket=" . $self->server($node)->socket_path;
}

sub config
{
	my ($self, %settings) = @_;
	my $path = $self->SUPER::config(%settings);

	append_to_file($path, "$_ = $self->{lines}{$_}\n")
	  for grep { !$self->{servers}{$_} } sort keys %{ $self->{lines} };
	return $path;
}

# For a MariaDB node, those of its whole server.
sub prepared
{
	my ($self, @nodes) = @_;
	my @names = map {
		$self->is_mariadb($_)
		  ? sort $self->sql($_, 'XA RECOVER') =~ /^(?:\d+\|){3}(.{1,64})/mg
		  : $self->SUPER::prepared($_)
	} @nodes ? @nodes : $self->names;

	return @names;
}

1;
